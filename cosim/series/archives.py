"""Unpacks the tables of a zip archive, within limits that hold for all its members together."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass

from cosim.series.source import Origin, listed
from water.text_files import UnreadableFileError, require_size

MAX_BYTES = 200_000_000
MAX_MEMBERS = 2000
EXPORT_LESS = "Export only the period and the columns that the run needs."
ZIP_MARK = b"PK\x03\x04"
_TABLE_NAME = re.compile(r"(?!(.*/)?(readme|licen[cs]e)).*\.(csv|tsv|txt|xlsx|zip|\d)", re.IGNORECASE)


@dataclass
class Unpacker:
    """Counts what has been unpacked from one file."""

    origin: Origin
    size: int = 0
    members: int = 0

    def tables(self, raw: bytes, name: str = "", depth: int = 0) -> Iterator[tuple[str, bytes]]:
        """The name and bytes of each text file or workbook, in order of name."""
        if not raw.startswith(ZIP_MARK):
            yield name, raw
            return
        # Opening an archive lists it whole, so its entries are counted first.
        self._require_few(raw.count(b"PK\x01\x02"))
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            self._require_true_sizes(archive)
            names = sorted({entry for entry in archive.namelist() if not entry.startswith("__MACOSX")})
            if "[Content_Types].xml" in names:
                yield name, raw
                return
            if depth > 1:
                raise self.origin.error("it holds archives within archives within an archive. Unpack it.")
            tables = list(filter(_TABLE_NAME.fullmatch, names))
            if not tables:
                raise self.origin.error(
                    "this is not an xlsx workbook or an archive of CSV files. "
                    f"It holds {listed(names, 5)}. Unpack it, or save the table as xlsx or CSV."
                )
            for table in tables:
                yield from self.tables(archive.read(table), table, depth + 1)

    def _require_few(self, more: int) -> None:
        if self.members + more > MAX_MEMBERS:
            raise self.origin.error(f"it holds more than {MAX_MEMBERS:,} files, the limit. {EXPORT_LESS}")

    def _require_true_sizes(self, archive: zipfile.ZipFile) -> None:
        """Read whole, a member that understates its size would be unpacked in full before that is noticed."""
        self.members += len(archive.infolist())
        self.size += sum(member.file_size for member in archive.infolist())
        try:
            require_size(self.size, MAX_BYTES)
        except UnreadableFileError as error:
            raise self.origin.error(f"unpacked, {error}. {EXPORT_LESS}") from error
        for member in archive.infolist():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise self.origin.error("this archive is packed by an unusual method. Unpack it.")
            with archive.open(member) as file:
                while file.read(1 << 20):
                    pass
