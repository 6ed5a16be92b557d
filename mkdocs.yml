site_name: jaxfactor
site_description: Factor models for asset returns, in pure JAX
site_dir: build/site
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  redraw.py
  __pycache__/
watch: [README.md, jaxfactor]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            inherited_members: true
            filters: ["!^_"]
            docstring_section_style: list
            # A function's "Returns" names its result in words.
            docstring_options: {returns_named_value: false, returns_multiple_items: false}

# docs/hooks.py adds a reference page for each row of api.md.
nav:
  - Home: index.md
  - Manual:
      - tutorial.md
      - choosing.md
      - methods.md
      - missing-data.md
      - counting.md
      - windows.md
      - pricing.md
      - inference.md
      - risk.md
      - ipca.md
      - portfolios.md
      - monte-carlo.md
      - gradients.md
      - own-estimators.md
      - residuals.md
      - hardware.md
      - files.md
      - other-libraries.md
      - command-line.md
      - glossary.md
      - bibliography.md
  - Evidence:
      - benchmarks.md
      - truth.md
      - replications/jones.md
      - replications/large-n.md
      - replications/lettau-pelger.md
      - replications/onatski.md
  - Project:
      - CHANGELOG.md
      - contributing.md
  - Reference:
      - api.md
