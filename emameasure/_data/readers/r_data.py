"""R's .rds and .rda files."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd
from rdata.parser import parse_data

from emameasure._common.errors import InputError, listed, suggestion
from emameasure._data.readers.files import File
from emameasure._data.readers.headers import Request
from emameasure._data.readers.r_objects import RValue
from emameasure._data.readers.sheets import Sheet, sheet_of_frame


def open_r_data(file: File, request: Request) -> Sheet:
    content = file.content()
    is_workspace = content.startswith(b"RD")
    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = parse_data(content, extension=".rda" if is_workspace else ".rds")
    except NotImplementedError as error:
        cause = f"The file holds a kind of R object that is not read ({error})."
        raise InputError(cause, str(file), "Save the data frame alone, with saveRDS.") from None
    stored = RValue(parsed.object, request.options.encoding or parsed.extra.encoding or "utf-8")
    objects = stored.pairs() if is_workspace else {file.path.stem: stored}
    frames = {name: value for name, value in objects.items() if value.is_frame()}
    title = _chosen(frames, request, file)
    names, columns = frames[title].attribute("names"), frames[title].parts()
    labels = {name: own for name, column in zip(names, columns, strict=True) if (own := column.labels())}

    def fetch(at: int) -> pd.Series:
        try:
            return columns[at].column()
        except ValueError as error:
            undecoded = isinstance(error, UnicodeDecodeError)
            remedy = (
                'Set encoding, such as "cp1252".'
                if undecoded
                else "Make it a plain column in R, or remove it."
            )
            raise InputError(
                f"The column {names[at]!r} cannot be read: {error}.", str(file), remedy
            ) from None

    sheet = sheet_of_frame(str(file), pd.DataFrame(columns=names), request, labels, fetch)
    note = f"Of the {len(frames)} data frames in {file.path.name}, only {title!r} was read."
    return replace(sheet, warnings=(note,) if len(frames) > 1 and request.options.sheet is None else ())


def _chosen(frames: Mapping[str, RValue], request: Request, file: File) -> str:
    if not frames:
        raise InputError(
            "This R file holds no data frame.", str(file), "Save the data frame itself with saveRDS."
        )
    if (wanted := request.options.sheet) is not None:
        if wanted not in frames:
            raise InputError(
                f"There is no data frame {wanted!r}.", str(file), suggestion(wanted, list(frames))
            )
        return str(wanted)
    found = {title: request.found_in(frame.attribute("names")) for title, frame in frames.items()}
    best = [title for title in frames if found[title] == max(found.values())]
    if len(best) > 1:
        cause = f"Several data frames could hold the data: {listed(best)}."
        raise InputError(cause, str(file), f'Choose one, as in sheet = "{best[0]}".')
    return best[0]
