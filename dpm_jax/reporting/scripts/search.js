// The box for looking up: a list of matching names, which the arrows and Enter choose from.

const MOST_MATCHES = 8;

function listenToSearch(take) {
  const [box, list] = [byId("find"), byId("matches")];
  let [offered, active] = [[], -1];

  function offer(variables, place = -1) {
    [offered, active] = [variables, place];
    const option = (variable, i) =>
      element(
        "li",
        { role: "option", id: `match-${i}`, "aria-selected": i === active, "data-place": i },
        element("span", {}, brief(names[variable])),
        element(
          "small",
          {},
          data.tested[variable] ? `${partnerCount(variable)} ${compared ? "changed" : "linked"}` : "",
        ),
      );
    list.replaceChildren(...offered.map(option));
    list.hidden = !offered.length;
    filled(
      box,
      { "aria-expanded": !list.hidden, "aria-activedescendant": active < 0 ? "" : `match-${active}` },
      [],
    );
  }

  const matches = () => (box.value.trim() ? variablesLike(box.value).slice(0, MOST_MATCHES) : []);

  function choose(place) {
    const variable = offered[place];
    offer([]);
    take(variable);
  }

  box.addEventListener("input", () => {
    const found = matches();
    offer(found.length === variablesNamed(box.value).length ? [] : found);
  });
  box.addEventListener("blur", () => offer([]));
  box.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      const found = matches();
      offer(found, active < 0 && step < 0 ? found.length - 1 : (active + step + found.length) % found.length);
    } else if (event.key === "Enter" && offered.length) choose(Math.max(0, active));
    else if (event.key === "Escape") offer([]);
    else return;
    event.preventDefault();
  });
  list.addEventListener("mousedown", (event) => event.preventDefault()); // the box keeps the focus
  list.addEventListener(
    "click",
    ({ target }) => target.closest("li") && choose(target.closest("li").dataset.place),
  );
}
