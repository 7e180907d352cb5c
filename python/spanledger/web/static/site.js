// The pages work without this. It adds the theme switch, Ctrl+Enter, local times, and pages that update themselves.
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
  if (answer?.ok && !answer.redirected && !typing()) {
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const fresh = page.querySelector("main");
    if (fresh.dataset.live !== shown.dataset.live) {
      for (const { id } of shown.querySelectorAll("details[open]")) fresh.querySelector(`#${id}`)?.toggleAttribute("open", true);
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
