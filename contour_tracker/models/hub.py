"""One request for a file on Hugging Face's hub or a mirror of it, and what its answer means."""

import http.client
import logging
import os
import re
import urllib.error
import urllib.request
from email.message import Message
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

from contour_tracker.errors import InputError
from contour_tracker.models.weights import Checkpoint

ELSEWHERE = "run `contour-tracker fetch-model --to DIR` elsewhere and copy that folder"

_HUB = "https://huggingface.co"
_PATIENCE = 30  # seconds of silence from the hub
_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype|!--|html|head|body|meta|script|\?xml)", re.IGNORECASE)

logger = logging.getLogger(__name__)


class OfflineError(InputError):
    """The hub cannot be reached at all, or must not be."""


class TransientError(Exception):
    """A failure that another attempt may get past. `pause` is the seconds that the hub has asked us to wait."""

    def __init__(self, cause: object, pause: int = 0) -> None:
        super().__init__(cause)
        self.pause = pause


class HubFile:
    """A checkpoint's file. The user's HF_TOKEN goes with each request to the hub, and with no other."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        if os.environ.get("HF_HUB_OFFLINE", "").upper() in ("1", "ON", "YES", "TRUE"):
            raise OfflineError(
                f"cannot download {checkpoint.name} while HF_HUB_OFFLINE is set: unset it, or {ELSEWHERE}"
            )
        hub = (os.environ.get("HF_ENDPOINT") or _HUB).rstrip("/")
        self.url = f"{hub}/{checkpoint.repository}/resolve/{checkpoint.revision}/model.safetensors"
        self._size, self._has_answered = checkpoint.size, False
        self._token = os.environ.get("HF_TOKEN", "").strip()
        if not re.fullmatch(r"[!-~]*", self._token):  # the error about such a header would show the token
            self._drop_token("it has characters that no token has")

    def request(self, first_byte: int) -> Any:
        """The response, whose status says whether it begins at that byte or at the file's start."""
        try:
            request = urllib.request.Request(self.url, headers={"Range": f"bytes={first_byte}-"} if first_byte else {})
            opener = urllib.request.build_opener(_Redirects, _Token(self.url, self._token))
            response = opener.open(request, timeout=_PATIENCE)
        except urllib.error.HTTPError as error:
            error.close()
            self._has_answered = True
            if self._token and error.code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
                self._drop_token(f"the answer was {error.code} {error.reason}")
                return self.request(first_byte)
            if first_byte and error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return self.request(0)
            raise self._refusal(error) from None
        except (ValueError, http.client.InvalidURL) as error:
            raise self._error(error, f"set HF_ENDPOINT to an address like {_HUB}") from None
        except (OSError, http.client.HTTPException) as error:
            if self._has_answered or not isinstance(error, urllib.error.URLError):  # it is there, or has hung up
                raise TransientError(getattr(error, "reason", error)) from None
            remedy = f"check the network, or {ELSEWHERE}"
            raise OfflineError(f"cannot download {self.url} ({error.reason}): {remedy}") from None
        self._has_answered = True
        return response

    def check_start(self, response: Any, start: bytes) -> None:
        """Refuses an answer whose first bytes, or whose type and length, show that it is not the file."""
        is_text = re.search("html|json|xml|^text/", response.headers.get("Content-Type", "").lower())
        is_whole = response.headers.get("Content-Length") == str(self._size)
        if response.status != HTTPStatus.PARTIAL_CONTENT and (_PAGE.match(start) or (is_text and not is_whole)):
            raise self._page_error()

    def _refusal(self, error: urllib.error.HTTPError) -> Exception:
        cause = f"{error.code} {error.reason}"
        if error.code == HTTPStatus.NETWORK_AUTHENTICATION_REQUIRED:
            return self._page_error()
        if error.code == HTTPStatus.TOO_MANY_REQUESTS:
            return TransientError(
                cause + "; with HF_TOKEN set, the hub allows more" * (not self._token), _pause(error.headers)
            )
        if error.code >= HTTPStatus.INTERNAL_SERVER_ERROR:
            return TransientError(cause, _pause(error.headers))
        return self._error(cause, f"check any proxy or HF_ENDPOINT, or {ELSEWHERE}")

    def _page_error(self) -> InputError:
        return self._error("a web page came instead", f"sign in to the network, check any proxy, or {ELSEWHERE}")

    def _error(self, cause: object, remedy: str) -> InputError:
        return InputError(f"cannot download {self.url} ({cause}): {remedy}")

    def _drop_token(self, cause: str) -> None:
        logger.warning("going on without HF_TOKEN, which these models do not need, since %s", cause)
        self._token = ""


class _Redirects(urllib.request.HTTPRedirectHandler):
    """Python 3.10 does not follow status 308. For a download, it means the same as 307."""

    def http_error_308(self, req: Any, fp: Any, code: int, msg: str, headers: Any) -> Any:
        return self.http_error_307(req, fp, 307, msg, headers)


class _Token(urllib.request.BaseHandler):
    """Adds the token to each request that has the hub's scheme, host and port. A redirect does not carry it along."""

    def __init__(self, hub: str, token: str) -> None:
        self._origin, self._token = urlsplit(hub)[:2], token

    def http_request(self, request: urllib.request.Request) -> urllib.request.Request:
        if self._token and urlsplit(request.full_url)[:2] == self._origin:
            request.add_unredirected_header("Authorization", f"Bearer {self._token}")
        return request

    https_request = http_request


def _pause(headers: Message) -> int:
    """The seconds that an answer asks for. `RateLimit` gives what remains of each quota (r), and when it renews (t)."""
    retry = headers.get("Retry-After", "").strip()
    pauses = [int(retry)] if retry.isdecimal() else []
    for quota in ",".join(headers.get_all("RateLimit", [])).split(","):
        values = {name: int(value) for name, value in re.findall(r";\s*([rt])=(\d+)", quota)}
        if "t" in values and not values.get("r"):
            pauses.append(values["t"] + 1)  # it may have been rounded down
    return max(pauses, default=0)
