"""Who may see the page: the host name, the origin and the token."""

import hashlib
import hmac
import ipaddress
import socket

from aiohttp import hdrs, web
from yarl import URL

from daq_service.errors import InputError
from daq_service.mqtt.secrets import read_secret
from daq_service.rig.dashboard import DashboardSettings

TOKEN_VARIABLE = "DAQ_DASHBOARD_TOKEN"
TOKEN_CREDENTIAL = "dashboard-token"
MIN_TOKEN_LENGTH = 16
SESSION_S = 30 * 86_400


class Access:
    """Judges requests. InputError if the page would be open beyond loopback without a good token."""

    def __init__(self, settings: DashboardSettings) -> None:
        self._token = (read_secret(TOKEN_VARIABLE, TOKEN_CREDENTIAL) or "").strip()
        self._local = _is_loopback(settings.host)
        self._names = {name.lower() for name in (settings.host, *settings.host_names)}
        if not self._local:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine}.local"}
        # A further name for a loopback address means that a proxy passes other machines' requests on.
        exposed = not self._local or not all(map(_is_loopback, settings.host_names))
        if (exposed or self._token) and len(self._token) < MIN_TOKEN_LENGTH:
            raise InputError(
                f"the dashboard needs a token of at least {MIN_TOKEN_LENGTH} characters"
                f"{' to be reached from other machines' if exposed else ''}; "
                f"set the environment variable {TOKEN_VARIABLE} or the systemd credential {TOKEN_CREDENTIAL}"
            )
        session = hmac.new(_bytes(self._token), b"dashboard session", hashlib.sha256).hexdigest()
        # Browsers share cookies among the ports of a host, so dashboards with different tokens need different names.
        self._cookie, self._session = f"daq-{session[:8]}", session[8:]

    def refuse_strangers(self, request: web.Request) -> None:
        """Refuse a request that another site makes through an operator's browser."""
        host = request.headers.get(hdrs.HOST, "").lower()
        if not self._is_our_name(host):
            raise web.HTTPForbidden(text="This host name is not the dashboard's. Add it to host_names to allow it.")
        if request.headers.get(hdrs.ORIGIN, f"http://{host}").lower() not in (f"http://{host}", f"https://{host}"):
            raise web.HTTPForbidden(text="Requests from another origin are refused.")

    def admits(self, request: web.Request) -> bool:
        return (
            not self._token
            or _same(request.cookies.get(self._cookie, ""), self._session)
            or _same(request.headers.get(hdrs.AUTHORIZATION, ""), f"Bearer {self._token}")
        )

    def sign_in(self, token: str, response: web.StreamResponse) -> bool:
        """Give the browser its cookie, if the token is right."""
        if right := bool(self._token) and _same(token.strip(), self._token):
            response.set_cookie(self._cookie, self._session, max_age=SESSION_S, httponly=True, samesite="Lax")
        return right

    def _is_our_name(self, host: str) -> bool:
        try:
            name = URL.build(scheme="http", authority=host).host or ""
        except ValueError:
            return False
        # Another site can point its own name at this machine, but it cannot take on this machine's address.
        return name in self._names or _is_loopback(name) or (not self._local and _address(name) is not None)


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")


def _same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(_bytes(given), _bytes(wanted))
