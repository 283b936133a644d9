"""Files on a server. Importing this module loads nothing heavy."""

import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import quote, unquote, urlsplit

from ..core._errors import InputError

_SCHEMES = ("http", "https", "s3")


def is_address(path: object) -> bool:
    """Any scheme counts, also once `Path` has folded its two slashes into one."""
    return re.match(r"[a-z][a-z0-9]+://|(https?|s3):[/\\]", str(path), re.IGNORECASE) is not None


@dataclass(frozen=True, repr=False)
class Address:
    """An http, https or s3 URL, with the few parts of `Path` that readers need."""

    url: str

    @classmethod
    def of(cls, path: object) -> "Address":
        if isinstance(path, cls):
            return path
        scheme, _, rest = str(path).replace("\\", "/").partition(":")
        if scheme.lower() not in _SCHEMES:
            raise InputError(
                f"{scheme}:// addresses are not read. Give a file, or an http, https or s3 address."
            )
        try:
            if urlsplit(url := f"{scheme.lower()}://{rest.lstrip('/')}").hostname:
                return cls(url if scheme.lower() == "s3" else url.replace(" ", "%20"))
        except ValueError:
            pass
        raise InputError(f"The {scheme} address names no server. Check it.")

    def __str__(self) -> str:
        """Without a password or a signature, since results and messages record it."""
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"

    def __repr__(self) -> str:
        return f"Address({str(self)!r})"

    @property
    def is_s3(self) -> bool:
        return self.url.startswith("s3:")

    @property
    def gdal_name(self) -> str:
        return f"/vsis3/{self.url.removeprefix('s3://')}" if self.is_s3 else f"/vsicurl/{self.url}"

    @property
    def name(self) -> str:
        return unquote(urlsplit(self.url).path.rpartition("/")[2])

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    def with_name(self, name: str) -> "Address":
        parts = urlsplit(self.url)
        name = name if self.is_s3 else quote(name)
        return Address(parts._replace(path=f"{parts.path.rpartition('/')[0]}/{name}").geturl())

    def is_dir(self) -> bool:
        return False


Location = Path | Address
