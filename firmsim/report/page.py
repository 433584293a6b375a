"""report.html."""

import html
from collections.abc import Mapping
from typing import Any

import pandas as pd


def render_page(tables: Mapping[str, pd.DataFrame], record: Mapping[str, Any]) -> bytes:
    return (
        f"<!doctype html><meta charset=utf-8><pre>{html.escape(record['summary'])}</pre>".encode()
    )
