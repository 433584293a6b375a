from firmsim.kernels import compile as compiling


def test_an_edit_to_an_imported_file_changes_a_kernels_cache_key(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "__file__", str(tmp_path / "compile.py"))
    (tmp_path / "top.py").write_text("from firmsim.kernels.middle import f\n")
    (tmp_path / "middle.py").write_text("from firmsim.kernels.bottom import g\n")
    digests = []
    for source in ("x = 1", "x = 2", "x = 1"):
        (tmp_path / "bottom.py").write_text(source)
        compiling._digest.cache_clear()
        digests.append(compiling._digest(tmp_path / "top.py"))
    compiling._digest.cache_clear()
    assert digests[0] == digests[2] != digests[1]
