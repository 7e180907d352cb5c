// Reading a conversation: expand all, and the keys. The page reads without this.
const turns = () => [...document.querySelectorAll(".turn")];

function expandAll() {
  const all = [...document.querySelectorAll(".turn > details")];
  const opening = all.some((each) => !each.open);
  for (const each of all) each.open = opening;
  document.getElementById("expand-all").textContent = opening ? "Collapse all" : "Expand all";
}

const currentTurn = () => document.activeElement.closest(".turn") ?? document.querySelector(".turn.current");

function step(by) {
  const all = turns();
  const current = currentTurn();
  const firstInView = all.find((turn) => turn.getBoundingClientRect().top > 60);
  const next = current ? all[all.indexOf(current) + by] : firstInView;
  if (!next) {
    const page = document.querySelector(".turns + .paging [aria-current]");
    (by > 0 ? page?.nextElementSibling : page?.previousElementSibling)?.click();
    return;
  }
  document.querySelector(".turn.current")?.classList.remove("current");
  next.classList.add("current");
  next.focus({ preventScroll: true });
  next.scrollIntoView({ block: "nearest" });
}

const press = (id) => () => document.getElementById(id)?.click();
const KEYS = {
  j: () => step(1),
  k: () => step(-1),
  o: () => currentTurn()?.querySelector(":scope > details")?.toggleAttribute("open"),
  e: expandAll,
  r: press("only-risky"),
  n: press("next-hit"),
  p: press("previous-hit"),
  "/": () => document.getElementById("find").select(),
};

addEventListener("click", ({ target }) => target.id === "expand-all" && expandAll());

addEventListener("keydown", (event) => {
  const isTyping = event.target.matches("input, select, textarea") || event.ctrlKey || event.metaKey || event.altKey;
  if (event.key === "Escape" && event.target.id === "find") event.target.blur();
  if (isTyping || !KEYS[event.key] || !document.querySelector(".turns")) return;
  event.preventDefault();
  KEYS[event.key]();
});

addEventListener("load", () => document.querySelector(".turn.current mark")?.scrollIntoView({ block: "center" }));
