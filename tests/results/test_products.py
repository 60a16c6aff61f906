"""The manual and the results follow the one list of products."""

import re
from pathlib import Path

from brfp_radio import CubeResult, ImageResult
from brfp_radio.results.products import MOMENTS, PRODUCTS
from brfp_radio.results.stack import SUFFIXES

PAGE = (Path(__file__).parents[2] / "docs/products.md").read_text()


def test_the_manuals_tables_are_the_list():
    images = PAGE.partition("## Images")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| `(.+?)` \| (.+?) \| (.*?) ?\|$", images, re.MULTILINE)
    assert rows == [(each.suffix, each.description, each.unit) for each in (*PRODUCTS, *MOMENTS)]


def test_the_manual_names_every_file():
    assert [suffix for suffix in SUFFIXES if f"{suffix}`" not in PAGE] == []


def test_each_product_is_a_documented_attribute():
    for face, products in ((ImageResult, PRODUCTS), (CubeResult, (*PRODUCTS, *MOMENTS))):
        for product in products:
            assert product.description in getattr(face, product.name.replace("-", "_")).__doc__
    assert not hasattr(ImageResult, "moment0")
