from jaxfactor.kernels.runtime.atomic import replacing


def test_two_writers_of_one_file_both_finish(tmp_path):
    with replacing(target := tmp_path / "run.npz") as first:
        first.write(b"first")
        with replacing(target) as second:
            second.write(b"second")
        assert target.read_bytes() == b"second"
    assert target.read_bytes() == b"first"
    assert list(tmp_path.iterdir()) == [target]
