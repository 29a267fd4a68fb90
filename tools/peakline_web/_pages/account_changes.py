"""What a clerk does to one account: payments, deposits, its schedule and its multiplier."""

from typing import Any

from flask import Blueprint, render_template, url_for

from peakline_base._api import PeaklineError, typed
from peakline_billing._api import Office
from peakline_web import _forms as forms
from peakline_web._pages import accounts
from peakline_web._site import office, today

pages = Blueprint("account_changes", __name__, url_prefix="/accounts/<account:number>")


def to_account(number: str, done: str, **_: Any) -> str:
    return url_for("accounts.page", number=number, done=done)


def take_payment(own: Office, number: str) -> None:
    reference = forms.optional("reference", "Reference", typed.words)
    paid, opened = forms.day_or_today(), own.look_up.opened(number)
    if paid.year < opened.year - 1:
        raise PeaklineError(f"Date: {paid} is long before the account opened, on {opened}")
    own.pay(number, None, paid, forms.amount(), reference)


@pages.get("/change")
def page(number: str) -> str:
    file = office().look_up.account(number, today())
    return render_template("change.html", file=file, schedules=office().schedules())


@pages.post("/pay")
@forms.changing(accounts.page, to_account)
def pay(own: Office, number: str) -> None:
    take_payment(own, number)


@pages.post("/reverse")
@forms.changing(page, to_account)
def reverse(own: Office, number: str) -> None:
    reference = forms.needed("reference", "Reference", typed.words)
    own.reverse(number, None, forms.day_or_today(), reference, forms.signature())


@pages.post("/deposit")
@forms.changing(page, to_account)
def deposit(own: Office, number: str) -> None:
    kinds = forms.one_of("deposit", "deposit_refund", "deposit_applied")
    kind, reference = (
        forms.needed("kind", "What", kinds),
        forms.optional("reference", "Reference", typed.words),
    )
    own.deposit(number, kind, forms.day_or_today(), forms.amount(), reference)


@pages.post("/move")
@forms.changing(page, to_account)
def move(own: Office, number: str) -> None:
    schedule, first = (
        forms.needed("schedule", "Schedule", typed.words),
        forms.needed("from", "From", typed.day),
    )
    own.move(number, schedule, first, forms.ticked("close"), forms.signature())


@pages.post("/multiply")
@forms.changing(page, to_account)
def multiply(own: Office, number: str) -> None:
    first, last = (
        forms.needed("from", "First day", typed.day),
        forms.optional("to", "Last day", typed.day),
    )
    own.multiply(
        number, first, last, forms.needed("times", "Times", typed.ratio), forms.signature()
    )
