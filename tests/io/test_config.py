import pytest

from brfp_radio import InputError
from brfp_radio.io.config import read_config

TOML = 'vis = "a.ms"\r\noutput = "out/x"\r\nspectral-index = 2.5\r\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_toml_in_any_encoding_with_paths_beside_it(tmp_path, encoding):
    (tmp_path / "run.toml").write_bytes(TOML.encode(encoding))
    config = read_config(tmp_path / "run.toml", 1)
    assert (config.vis, config.output) == ((tmp_path / "a.ms",), str(tmp_path / "out/x"))
    assert config.settings == {"spectral_index": 2.5}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.toml", "cell = 0.04arcsec", "not valid TOML"),
        ("a.toml", "vis = 3", "paths in quotes"),
        ("a.json", "[1]", "not the summary"),
        ("a.json", '{"format_version": 2, "settings": {}}', "newer"),
        ("missing.toml", None, "cannot read"),
    ],
)
def test_bad_files(tmp_path, name, text, message):
    if text:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_config(tmp_path / name, 1)


def test_a_legacy_code_page_is_refused_with_the_remedy(tmp_path):
    path = tmp_path / "run.toml"
    path.write_bytes('imsize = 64\noutput = "señal"\n'.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2 .* save it as UTF-8"):
        read_config(path, 1)


@pytest.mark.parametrize("depth", [17, 400, 100_000])
@pytest.mark.parametrize("kind", ["list", "table", "key", "heading", "json"])
def test_deep_nesting_is_refused_with_the_limit(tmp_path, kind, depth):
    nest = "[" * depth + "]" * depth
    text = {
        "list": f"cell = {nest}",
        "table": "cell = " + "{a = " * depth + "1" + "}" * depth,
        "key": "a." * depth + "b = 1",
        "heading": "[" + "a." * depth + "b]",
        "json": f'{{"format_version": 1, "settings": {{"cell": {nest}}}}}',
    }[kind]
    path = tmp_path / ("a.json" if kind == "json" else "a.toml")
    path.write_text(text)
    with pytest.raises(InputError, match="nested over 16 deep"):
        read_config(path, 1)
