"""The office's pages, and who may sign in to them."""

import getpass
import sys
import tempfile
from pathlib import Path

from peakline_base._api import PeaklineError
from peakline_cli._billing.shared import office_of
from peakline_cli._flags import LISTEN, Arguments
from peakline_cli._output import log_to_stderr, print_json, print_table, warn
from peakline_web import _api as pages


def web(arguments: Arguments) -> None:
    with (
        office_of(arguments) as office,
        pages.Server(*arguments.listen or LISTEN) as server,
        tempfile.TemporaryDirectory(prefix="peakline-web-") as folder,
    ):
        office.schedules()  # so that a wrong --tariffs is known now
        if not office.users.every():
            warn(["nobody can sign in yet; see `peakline billing user add --help`"])
        if not server.is_loopback:
            warn(["passwords will cross the network unencrypted; put a proxy with TLS in front"])
        log_to_stderr()
        print(f"The office is at {server.url}", flush=True)
        server.serve(pages.Site(office, Path(folder), tuple(arguments.host)))


def _new_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    try:
        first, second = getpass.getpass("Password: "), getpass.getpass("Again: ")
    except EOFError:
        raise PeaklineError("no password was given") from None
    if first != second:
        raise PeaklineError("the two passwords differ; try again")
    return first


def add(arguments: Arguments) -> None:
    with office_of(arguments, create=True) as office:
        password = _new_password()
        office.users.add(arguments.name, arguments.role, password)
    print(f"{arguments.name} can sign in, as a {arguments.role}.")


def password(arguments: Arguments) -> None:
    with office_of(arguments) as office:
        office.users.set_password(arguments.name, _new_password())
    print(f"{arguments.name} has the new password, and is signed out.")


def role(arguments: Arguments) -> None:
    with office_of(arguments) as office:
        office.users.set_role(arguments.name, arguments.role)
    print(f"{arguments.name} is now a {arguments.role}, and is signed out.")


def remove(arguments: Arguments) -> None:
    with office_of(arguments) as office:
        office.users.remove(arguments.name)
    print(f"{arguments.name} can no longer sign in.")


def list_(arguments: Arguments) -> None:
    with office_of(arguments) as office:
        users = office.users.every()
    if arguments.json:
        print_json({"users": [user._asdict() for user in users]})
    else:
        print_table(("Name", "Role"), users)
