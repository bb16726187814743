"""The files in a request's body. A packed one is held to the limit on bodies by its real size."""

import email.parser
import email.policy
import gzip
import io
import re
import zipfile

from agileopt.errors import InputError
from agileopt.files.sources.content import GZIP_MARK, WORKBOOK_MARKS
from agileopt.files.sources.grids import UNPACKING_ERRORS, XML_BYTES_PER_BYTE, cells_spanned
from agileopt.files.sources.source import Upload
from agileopt.files.sources.unpacking import repeats_more_than
from agileopt.service.limits import Refusal

MULTIPART = "multipart/form-data"
MAX_PARTS = 100


def parts_of(body: bytes, content_type: str) -> list[tuple[str, str | None, bytes]]:
    """Return the name, the file name and the content of each part of a form."""
    header = f"Content-Type: {content_type}\r\n\r\n".encode("latin-1")
    if body.lower().count(b"\ncontent-disposition:") > MAX_PARTS:
        raise Refusal(413, f"the form has more than {MAX_PARTS} parts")
    try:
        form = email.parser.BytesParser(policy=email.policy.HTTP).parsebytes(header + body)
        is_whole = form.is_multipart() and not form.defects
        parts = [
            (part.get_param("name", header="content-disposition"), part.get_filename(), part.get_payload(decode=True))
            for part in (form.iter_parts() if is_whole else ())
        ]
    except (RecursionError, ValueError, IndexError):
        is_whole, parts = False, []
    named = [(name, file, data) for name, file, data in parts if isinstance(name, str) and isinstance(data, bytes)]
    if not is_whole or len(named) < len(parts):
        raise InputError(f"the request: the body is not whole {MULTIPART} with a name for each part")
    return named


class Unpacker:
    """Unpacks the files of one request, which share its limit."""

    def __init__(self, most_bytes: int) -> None:
        self._most = self._left = most_bytes

    def __call__(self, name: str, content: bytes) -> Upload:
        try:
            if content.startswith(GZIP_MARK):
                content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(self._left + 1)
                self._spend(len(content), name)
            return Upload(name, self._workbook(name, content) if content.startswith(WORKBOOK_MARKS) else content)
        except InputError:
            raise
        except UNPACKING_ERRORS as error:
            raise InputError(f"{name}: cannot be unpacked; it may be cut short or locked ({error})") from None

    def _workbook(self, name: str, content: bytes) -> bytes:
        """Return it with only its XML, stored anew, so that the reader meets no more than has been counted here."""
        packed = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        if not packed or "xl/workbook.xml" not in packed.namelist():
            raise InputError(f"{name}: of workbooks, the service takes only .xlsx")
        stored = io.BytesIO()
        with zipfile.ZipFile(stored, "w") as copy:
            for part in packed.infolist():
                if re.fullmatch(r"(xl/.*|_rels/)\.(xml|rels)", part.filename):
                    self._spend(part.file_size // XML_BYTES_PER_BYTE, name)
                    with packed.open(part) as file:
                        xml = file.read(part.file_size)
                    self._spend(cells_spanned(xml), name)
                    copy.writestr(part.filename, xml)
        if repeats_more_than(zipfile.ZipFile(stored), XML_BYTES_PER_BYTE * self._left):
            self._spend(self._left + 1, name)
        return stored.getvalue()

    def _spend(self, size: int, name: str) -> None:
        self._left -= size
        if self._left < 0:
            raise Refusal(413, f"{name}: unpacked, it is past the limit of {self._most:,} bytes")
