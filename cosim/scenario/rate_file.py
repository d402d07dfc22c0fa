"""The file that `market.tariff` names."""

import os
from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from cosim.errors import InputError
from market.settings import Settings
from market.urdb.rate import Rate, read_rate
from water.text_files import decode, read_file

_MAX_BYTES = 20_000_000


class RateFile(Settings):
    """A rate of OpenEI's Utility Rate Database. A bare path stands for `{file: path}`."""

    file: Path = Field(description="The rate as JSON, from the API or the site's download.")
    label: str | None = Field(None, description="The rate's label or name, where the file holds several.")
    ignore: tuple[str, ...] = Field((), description="Fields that cannot be priced, and are to be left out.")

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        if isinstance(value, dict) and isinstance(value.get("ignore"), str):
            return value | {"ignore": [value["ignore"]]}
        return {"file": value} if isinstance(value, str | os.PathLike) else value


def load_rate(source: RateFile, key: str = "") -> Rate:
    """An InputError names the key, the file and the field."""
    try:
        return read_rate(decode(read_file(source.file, _MAX_BYTES)).text, source.label, source.ignore)
    except ValueError as error:  # the file's, the decoder's and the rate's errors all are
        raise InputError(f"{key}: {source.file.name}: {error}".removeprefix(": ")) from error
