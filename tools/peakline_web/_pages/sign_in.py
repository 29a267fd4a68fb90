"""Signing in and out."""

import re
import secrets

from flask import Blueprint, g, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from peakline_base._api import PeaklineError
from peakline_billing._api import TooManyAttemptsError
from peakline_web._site import site
from peakline_web._wording import plain

pages = Blueprint("sign_in", __name__)


def _onwards() -> ResponseReturnValue:
    """Only ever to one of our own pages."""
    wanted = request.values.get("next", "")
    own = re.fullmatch(r"/\w[\w/.~%?&=+-]*", wanted, re.ASCII)
    return redirect(wanted if own else url_for("today.page"), 303)


@pages.get("/sign-in")
def page() -> ResponseReturnValue:
    if g.user:
        return _onwards()
    return render_template("sign_in.html", nobody=not site().office.users.every())


@pages.post("/sign-in")
def enter() -> ResponseReturnValue:
    users, name, password = site().office.users, request.form["name"], request.form["password"]
    try:
        earlier, g.token = g.token, users.sign_in(name, password, request.remote_addr or "")
    except PeaklineError as error:
        g.problem, status = plain(error), 429 if isinstance(error, TooManyAttemptsError) else 403
        return render_template("sign_in.html", nobody=False), status
    users.sign_out(earlier)
    return _onwards()


@pages.post("/sign-out")
def leave() -> ResponseReturnValue:
    site().office.users.sign_out(g.token)
    g.token = secrets.token_urlsafe(32)
    return redirect(url_for(".page"), 303)
