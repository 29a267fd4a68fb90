"""The list of accounts, an account, and its load."""

from datetime import date, timedelta

from flask import Blueprint, render_template, request

from peakline_base._api import typed
from peakline_billing._api import last_day
from peakline_web import _forms as forms
from peakline_web._site import office, site, today

pages = Blueprint("accounts", __name__)
SPANS = ("year", "month", "week", "day")


@pages.get("/accounts")
def every() -> str:
    text = request.args.get("q", "")[:200]
    found = office().look_up.accounts(text, forms.page_number(), today())
    return render_template("accounts.html", found=found, text=text)


@pages.get("/accounts/<account:number>")
def page(number: str) -> str:
    look_up = office().look_up
    file = look_up.account(number, today())
    day: date = min(file.view.last_day or today(), today() - timedelta(1))
    return render_template(
        "account.html",
        file=file,
        load=look_up.load_on(number, "year", day, site().now()),
        events=look_up.events(number, 1),
    )


@pages.get("/accounts/<account:number>/load")
def load(number: str) -> str:
    span = forms.optional("span", "Span", forms.one_of(*SPANS)) or "month"
    day, look_up = forms.optional("day", "Day", typed.day) or today(), office().look_up
    view = look_up.load_on(number, span, day, site().now())
    first, last = view.whole.start.date(), last_day(view.whole.end)
    return render_template(
        "load.html",
        number=number,
        load=view,
        span=span,
        spans=SPANS,
        day=day,
        earlier=first - timedelta(1),
        later=last + timedelta(360 if span == "year" else 1),
        archived=view.whole.start.timestamp() < look_up.archived_before(),
    )


@pages.get("/accounts/<account:number>/events")
def events(number: str) -> str:
    look_up = office().look_up
    found, file = look_up.events(number, forms.page_number()), look_up.account(number, today())
    return render_template("events.html", events=found, file=file)
