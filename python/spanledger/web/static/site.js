// The pages work without this. It adds the theme switch, Ctrl+Enter, local times, forms that keep their
// place, and pages that update themselves.
const root = document.documentElement;
if (localStorage.theme) root.dataset.theme = localStorage.theme;

addEventListener("click", (event) => {
  if (event.target.id !== "theme") return;
  const dark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  root.dataset.theme = localStorage.theme = dark ? "light" : "dark";
});

addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) event.target.form?.requestSubmit();
});

addEventListener("mouseover", ({ target }) => {
  if (target.dateTime) target.title = new Date(target.dateTime).toLocaleString([], { timeZoneName: "short" });
});

addEventListener("DOMContentLoaded", foldFilters);
function foldFilters() {
  if (matchMedia("(max-width: 56rem)").matches) document.querySelector(".filtering[data-unused]")?.removeAttribute("open");
}

// On the click itself, as `toggle` comes later, and a space typed in between would close the form again.
addEventListener("click", (event) => {
  const marking = event.target.closest(".marking:not([open]) > summary")?.parentElement;
  if (!marking) return;
  event.preventDefault();
  marking.open = true;
  marking.querySelector("[name=reason]").focus();
});

function keepOpen(shown, fresh, which) {
  for (const { id, open } of shown.querySelectorAll(which)) if (id) fresh.querySelector(`#${id}`)?.toggleAttribute("open", open);
}

// The answer takes the place of the page's content, so that the next finding is where it was.
addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.matches("[data-stay]")) return;
  event.preventDefault();
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  const body = new URLSearchParams(new FormData(form, event.submitter));
  const answer = await fetch(form.action, { method: "POST", body }).catch(() => null);
  const page = new DOMParser().parseFromString((await answer?.text()) ?? "", "text/html");
  form.ariaBusy = null;
  if (!answer?.ok || new URL(answer.url).pathname === "/sign-in") {
    const problem = form.querySelector(".problem") ?? form.appendChild(document.createElement("p"));
    const reason = answer?.ok ? "Sign in again." : (page.querySelector(".problem")?.textContent ?? "The server did not answer.");
    Object.assign(problem, { className: "problem", role: "alert", textContent: reason });
    return;
  }
  const [shown, fresh] = [document, page].map((each) => each.querySelector("main"));
  const [place, row] = [scrollY, form.closest("li[id]")?.id];
  keepOpen(shown, fresh, "details:not(.marking)");
  shown.replaceWith(fresh);
  scrollTo(scrollX, place);
  document.getElementById(row)?.querySelector(".marking summary")?.focus({ preventScroll: true });
});

// A tap that was meant for one request must not answer another that has just moved to its place.
function pause(form) {
  const buttons = form.querySelectorAll("button:enabled");
  for (const button of buttons) button.disabled = true;
  setTimeout(() => buttons.forEach((button) => (button.disabled = false)), 1000);
}

// `data-live` changes when the page has news, and goes when no more can be expected.
async function refresh() {
  const shown = document.querySelector("main[data-live]");
  if (!shown) return;
  const isInbox = shown.matches(".inbox");
  const began = performance.now();
  const typing = () => shown.querySelector(".marking[open]");
  const answer = document.hidden && !isInbox ? null : await fetch(location.href).catch(() => null);
  if (answer?.ok && !answer.redirected && !typing() && shown.isConnected) {
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const fresh = page.querySelector("main");
    if (fresh.dataset.live !== shown.dataset.live) {
      keepOpen(shown, fresh, "details[open]");
      const focused = document.activeElement?.id;
      const before = new Map([...shown.querySelectorAll(".answer")].map((form) => [form.action, form.offsetTop]));
      shown.replaceWith(fresh);
      document.title = page.title;
      for (const { id, value, checked } of shown.querySelectorAll("input[id]")) Object.assign(document.getElementById(id) ?? {}, { value, checked });
      if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
      for (const form of fresh.querySelectorAll(".answer")) if (before.get(form.action) !== form.offsetTop) pause(form);
    }
  }
  setTimeout(refresh, Math.max(2000, (isInbox ? 2 : 10) * (performance.now() - began)));
}
addEventListener("DOMContentLoaded", () => setTimeout(refresh, 2000));
