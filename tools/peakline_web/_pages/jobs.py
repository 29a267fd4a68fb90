"""A job's progress, and then its result."""

from collections.abc import Callable

from flask import Blueprint, redirect, render_template, request, send_file, url_for
from flask.typing import ResponseReturnValue

from peakline_billing._api import NotFoundError, StaleError, page_of
from peakline_web import _forms as forms
from peakline_web._jobs import Job
from peakline_web._site import site

pages = Blueprint("jobs", __name__, url_prefix="/jobs/<id>")
_PATIENCE_S = 1  # a small office's job ends within this, and needs no page of progress


def start(job: Job, task: Callable[[Job], object]) -> ResponseReturnValue:
    """One that follows a preview is refused if that is out of date."""
    previewed, look_up = request.form.get("previewed"), site().office.look_up

    def work(job: Job) -> object:
        job.terms["stamp"] = stamp = str(look_up.last_general_change())
        if previewed not in (None, stamp):
            raise StaleError(
                "there was an import, a run or a new setting since the preview, so nothing was "
                "done; preview it again"
            )
        return task(job)

    job = site().jobs.start(job, work)
    job.ended.wait(_PATIENCE_S)
    return redirect(url_for("jobs.page", id=job.id), 303)


def _job(id: str) -> Job:
    if job := site().jobs.get(id):
        return job
    raise NotFoundError("That result is no longer kept. Any bills that it made are under Bills.")


@pages.get("")
def page(id: str) -> str:
    job = _job(id)
    if not job.ended.is_set() or job.problem:
        return render_template("job.html", job=job)
    return render_template(
        f"job_{job.kind}.html", job=job, page_of=page_of, page=forms.page_number()
    )


@pages.get("/progress")
def progress(id: str) -> ResponseReturnValue:
    job = _job(id)
    return {"done": job.done, "total": job.total, "ended": job.ended.is_set()}


@pages.get("/statements.pdf")
def statements(id: str) -> ResponseReturnValue:
    job = _job(id)
    if not (job.file and job.result):
        raise NotFoundError("That job has made no file.")
    name = f"statements-{job.terms['date']}.pdf"
    return send_file(job.file, "application/pdf", as_attachment=True, download_name=name)
