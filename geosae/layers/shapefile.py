"""Writing a Shapefile despite its ten-character names and fixed decimals."""

import re
import struct
import unicodedata
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio

from geosae.errors import InputError, listing
from geosae.io.writing import distinct_names, write_csv
from geosae.layers.layer import Field, Layer
from geosae.layers.styles import qml, styled_fields

LIMITS_NOTE = " by the CV limits "


def side_file(path: Path) -> Path:
    """Where the short field names are explained."""
    return path.with_name(f"{path.stem}_fields.csv")


def write_shapefile(layer: Layer, path: Path) -> None:
    """The Shapefile, its style and the explanation of its field names."""
    frame, names = layer.frame()
    fields = {name: field for field, name in names.items()}
    long_names = frame.columns.drop("geometry").tolist()
    _check_fits(frame, long_names)
    stems = dict(zip(layer.responses, distinct_names(map(_ascii, layer.responses), most_bytes=6)))
    short = distinct_names(
        [
            _shorten(layer, fields[name], stems) if name in fields else _ascii(name)
            for name in long_names
        ],
        most_bytes=10,
    )
    renamed = dict(zip(long_names, short))
    frame = frame.rename(columns=renamed)
    reals = {
        name: frame[name].to_numpy(float, na_value=np.nan)
        for name in short
        if pd.api.types.is_float_dtype(frame[name])
    }
    dates = {
        name: frame[name].astype("str")
        for name in short
        if pd.api.types.is_datetime64_any_dtype(frame[name])
    }
    pyogrio.write_dataframe(
        frame.assign(**dict.fromkeys(reals, 0.0), **dates),
        path,
        driver="ESRI Shapefile",
        encoding="UTF-8",
    )
    _write_reals(path.with_suffix(".dbf"), reals)
    meanings = [
        layer.meaning(fields[name]) if name in fields else "from the boundary file"
        for name in long_names
    ]
    explained = pd.DataFrame({"field": short, "name": long_names, "meaning": meanings})
    classes = [name in fields and fields[name].column == "reliability" for name in long_names]
    explained.loc[classes, "meaning"] += f"{LIMITS_NOTE}{layer.limits_text}"
    write_csv(explained, side_file(path))
    if default := next(styled_fields(layer), None):
        field, scale = default
        style = qml(layer, field, scale, renamed[names[field]])
        path.with_suffix(".qml").write_text(style, "utf-8")


def _check_fits(frame: gpd.GeoDataFrame, names: list[str]) -> None:
    if len(names) > 255:
        raise InputError(
            f"A Shapefile holds at most 255 fields, and this layer has {len(names)}. Use .gpkg."
        )
    texts = [name for name in names if pd.api.types.is_string_dtype(frame[name].dtype)]
    long = [
        name
        for name in texts
        if any(len(str(cell).encode()) > 254 for cell in frame[name].dropna().unique())
    ]
    if long:
        raise InputError(
            f"A Shapefile would cut the text of {listing(long)} at 254 bytes. Drop it, or use "
            ".gpkg."
        )


def _ascii(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    plain = re.sub(r"\W+", "_", plain).strip("_")
    return plain if plain[:1].isalpha() else f"f{plain}"


def _shorten(layer: Layer, field: Field, stems: dict[str, str]) -> str:
    short = layer.columns[field.column].short or _ascii(field.column)
    if field.period:
        return short + re.sub(r"[^A-Za-z0-9]", "", field.period).rjust(5, "_")[-7:]
    if len(field.name) <= 10 and field.name == _ascii(field.name):
        return field.name
    return f"{stems[field.response]}_{short}"


def _write_reals(dbf: Path, reals: dict[str, np.ndarray]) -> None:
    """Rewrite the numbers with exponents, as ArcGIS does: GDAL's 15 fixed decimals lose 1e-20."""
    data = bytearray(dbf.read_bytes())
    count, header, length = struct.unpack_from("<IHH", data, 4)
    records = np.frombuffer(data, np.uint8, count * length, header).reshape(count, length)
    start = 1
    for at in range(32, header - 1, 32):
        name, width = data[at : at + 11].split(b"\0")[0].decode(), data[at + 16]
        if name in reals:
            cells = "".join(
                f"{value:{width}.16e}" if np.isfinite(value) else "*" * width
                for value in reals[name].tolist()
            )
            records[:, start : start + width] = np.frombuffer(cells.encode(), np.uint8).reshape(
                count, width
            )
        start += width
    dbf.write_bytes(data)
