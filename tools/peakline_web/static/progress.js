// Moves a job's progress bar, and shows its result when it ends. Without this, a link does the same.
const bar = document.getElementById("progress");

async function check() {
  const answer = await fetch(bar.dataset.address, { redirect: "manual" }).catch(() => null);
  if (answer) {
    const job = answer.ok ? await answer.json() : { ended: true };
    if (job.ended) return location.reload();
    if (job.total) {
      [bar.max, bar.value] = [job.total, job.done];
      document.getElementById("progress-words").textContent =
        `${job.done.toLocaleString("en-US")} of ${job.total.toLocaleString("en-US")}`;
    }
  }
  setTimeout(check, 500);
}

check();
