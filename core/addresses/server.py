"""The user's own Nominatim or Photon, asked through geopy: one request at a time, and each address only once."""

import contextlib
import hashlib
import ipaddress
import re
import threading
import time
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlsplit

import msgspec
import numpy as np
from tqdm import tqdm

from agileopt.addresses import ONLY_STREET, ONLY_TOWN, SAME_PLACE_KM, SEVERAL, Match
from agileopt.base.geometry import Places
from agileopt.base.writing import write_whole
from agileopt.errors import GeocoderError, InputError
from agileopt.kernel.cache import cache_folder

PUBLIC_SECONDS = 1.0  # between two requests to a server outside the user's network, as Nominatim's usage policy asks
PAUSES = (1.0, 4.0)  # seconds before each further try
LONGEST_PAUSE, TIMEOUT_SECONDS = 60.0, 15.0
STREET_RANK, HOUSE_RANK = 26, 28  # the least `place_rank` of each, in Nominatim


class Server:
    name, credit = "the geocoder", "© OpenStreetMap contributors"

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            is_plain = not (parts.query or parts.fragment or "@" in parts.netloc or " " in url or parts.port == 0)
            is_valid = parts.scheme in ("http", "https") and is_plain and (parts.hostname or "").encode("idna")
        except ValueError:
            is_valid = False
        if not is_valid:
            raise InputError("--geocoder takes an address like http://HOST:PORT, with no password and no query")
        base, route = re.fullmatch(r"(.*?)(?:/(search|api))?/*", parts.path).groups()  # type: ignore[union-attr]
        self._url, self._scheme, self._domain = url, parts.scheme, parts.netloc + base
        self._kinds = {"search": ["Nominatim"], "api": ["Photon"], None: ["Nominatim", "Photon"]}[route]
        self._interval = 0.0 if _is_local(parts.hostname or "") else PUBLIC_SECONDS
        self._lock, self._next_request = threading.Lock(), 0.0
        self._clients: dict[str, Any] = {}

    def locate(self, addresses: Sequence[str]) -> list[Match | None]:
        """What was found is kept even if a later request fails. What was not is asked for again next time."""
        path = cache_folder() / "addresses" / f"{hashlib.sha256(self._domain.encode()).hexdigest()[:32]}.json"
        with self._lock:
            known: dict[str, Match] = {}
            with contextlib.suppress(OSError, msgspec.MsgspecError):
                known = msgspec.json.decode(path.read_bytes(), type=dict[str, Match])
            wanted = [address for address in addresses if address not in known]
            try:
                for address in tqdm(wanted, "Finding addresses", unit="address", leave=False, delay=1, disable=None):
                    if match := self._match(address):
                        known[address] = match
            finally:
                if wanted:
                    with contextlib.suppress(OSError, InputError):  # a cache that is read-only costs time alone
                        path.parent.mkdir(parents=True, exist_ok=True)
                        write_whole(path, msgspec.json.encode(known))
        return list(map(known.get, addresses))

    def _match(self, address: str) -> Match | None:
        try:
            matches = [
                _match_of(one.raw, one.longitude, one.latitude, one.address, address) for one in self._ask(address)
            ]
        except (LookupError, TypeError, ValueError, AttributeError):
            raise GeocoderError(self._url, "answers like neither Nominatim nor Photon") from None
        if len(matches) > 1 and not (matches[0].doubt or matches[1].doubt):
            first, second = (Places(np.array(match[:2]), True) for match in matches[:2])
            if first.distances(second) > SAME_PLACE_KM:
                return matches[0]._replace(doubt=SEVERAL.format(matches[0].label))
        return matches[0] if matches else None

    def _ask(self, address: str) -> list[Any]:
        from geopy import exc

        pauses = list(PAUSES)
        while True:
            time.sleep(max(0.0, self._next_request - time.monotonic()))
            self._next_request = time.monotonic() + self._interval
            details = {"addressdetails": True} if self._kinds[0] == "Nominatim" else {}
            try:
                found = self._client().geocode(address, exactly_one=False, limit=2, **details)
                del self._kinds[1:]
                return found or []
            except exc.GeopyError as error:
                status = getattr(error.__cause__, "status_code", None)
                if status == 404 and self._kinds[1:]:
                    del self._kinds[0]
                    continue
                is_passing = isinstance(error, exc.GeocoderTimedOut | exc.GeocoderUnavailable) or (status or 0) in (
                    429,
                    500,
                    502,
                )
                if not (is_passing and pauses):
                    cause = f"status {status}" if status else "no usable answer"
                    raise GeocoderError(
                        self._url, f"failed {len(PAUSES) + 1} times ({cause})" if is_passing else f"refuses ({cause})"
                    ) from None
                pause = max(pauses.pop(0), min(getattr(error, "retry_after", None) or 0, LONGEST_PAUSE))
                self._next_request = max(self._next_request, time.monotonic() + pause)

    def _client(self) -> Any:
        from geopy import adapters, geocoders

        if (kind := self._kinds[0]) not in self._clients:
            self._clients[kind] = getattr(geocoders, kind)(
                domain=self._domain,
                scheme=self._scheme,
                user_agent="agileopt",
                timeout=TIMEOUT_SECONDS,
                proxies={},
                adapter_factory=adapters.URLLibAdapter,
            )
        return self._clients[kind]


def _is_local(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_private
    except ValueError:
        return "." not in host


def _match_of(raw: dict[str, Any], lon: float, lat: float, label: str, address: str) -> Match:
    if not (abs(lon) <= 180 and abs(lat) <= 90):
        raise ValueError("no place on the Earth")
    if (about := raw.get("properties")) is not None:  # Photon's, which also matches what is only similar
        number, kind = about.get("housenumber"), about.get("type")
        is_house, is_street = bool(number) or kind == "house", kind == "street"
        label = ", ".join(filter(None, [number, label]))
    else:
        number, rank = raw.get("address", {}).get("house_number"), int(raw.get("place_rank", 0))
        is_house = bool(number) or rank >= HOUSE_RANK or raw.get("class") == "building" or raw.get("type") == "house"
        is_street = rank >= STREET_RANK or raw.get("class") == "highway"
    doubt = "" if is_house else (ONLY_STREET if is_street else ONLY_TOWN).format(label)
    stated = re.findall(r"\d+", address)
    if number and stated and set(stated).isdisjoint(re.findall(r"\d+", number)):
        doubt = f'matches only another house, "{label}"'
    return Match(lon, lat, label, doubt)
