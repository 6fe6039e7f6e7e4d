// A table of any length, whose rows are one Tab stop. They are made as they scroll into view.

const ROWS_AT_ONCE = 100;

// A column has a title and each item's `text`. If it holds numbers, `key` is least for the
// strongest, and `falls` says that they are then in descending order.
class Table {
  constructor(id, columnsOfTable, { choose, sort, mark }) {
    Object.assign(this, { node: byId(id), columns: columnsOfTable, mark, items: [] });
    [this.box, this.body] = [this.node.parentElement, this.node.tBodies[0]];
    const headings = this.columns.map((column) =>
      element(
        "th",
        { scope: "col", class: column.key ? "number" : "" },
        sort ? button(column.title, () => sort(column)) : column.title,
      ),
    );
    this.node.tHead.append(element("tr", {}, ...headings));
    this.box.addEventListener("scroll", () => {
      if (this.box.scrollTop + 2 * this.box.clientHeight > this.box.scrollHeight) this.extend();
    });
    this.body.addEventListener("click", ({ target }) => {
      const place = target.closest("tr").sectionRowIndex;
      this.focus(place);
      choose(this.items[place]);
    });
    this.body.addEventListener("keydown", (event) => {
      const place = event.target.sectionRowIndex;
      const step = {
        ArrowDown: 1,
        ArrowUp: -1,
        PageDown: 10,
        PageUp: -10,
        Home: -place,
        End: this.body.rows.length,
      }[event.key];
      if (event.key === "Enter" || event.key === " ") choose(this.items[place]);
      else if (step !== undefined) this.focus(place + step);
      else return;
      event.preventDefault();
    });
  }

  show(items, sortedBy, reversed) {
    this.items = items;
    this.body.replaceChildren();
    this.box.scrollTop = 0;
    this.extend();
    this.stop = this.body.rows[0];
    if (this.stop) this.stop.tabIndex = 0;
    this.columns.forEach((column, place) => {
      const heading = this.node.tHead.rows[0].cells[place];
      if (column !== sortedBy) heading.removeAttribute("aria-sort");
      else heading.setAttribute("aria-sort", Boolean(column.falls) === reversed ? "ascending" : "descending");
    });
  }

  extend() {
    const made = this.body.rows.length;
    for (const item of this.items.slice(made, made + ROWS_AT_ONCE)) {
      const cells = this.columns.map((column) =>
        element(
          "td",
          { class: column.style?.(item) ?? (column.key ? "number" : "") },
          element("span", {}, column.text(item)),
        ),
      );
      const row = this.body.appendChild(element("tr", { tabindex: -1 }, ...cells));
      this.mark(row, item);
    }
  }

  remark() {
    for (const row of this.body.rows) this.mark(row, this.items[row.sectionRowIndex]);
  }

  focus(place = this.stop?.sectionRowIndex) {
    if (!this.stop) return;
    if (place >= this.body.rows.length) this.extend();
    this.stop.tabIndex = -1;
    this.stop = this.body.rows[Math.max(0, Math.min(place, this.body.rows.length - 1))];
    this.stop.tabIndex = 0;
    this.stop.focus({ preventScroll: true });
    this.stop.cells[0].scrollIntoView({ block: "nearest", inline: "nearest" });
  }
}

function numbers(title, name, format, { falls = true, size = (value) => value } = {}) {
  const key = (pair) => (falls ? -1 : 1) * size(number(name, pair));
  const text = (pair) => (Number.isNaN(number(name, pair)) ? "" : format(number(name, pair), pair));
  return has(name) && { title, id: name, text, key, falls };
}

function pairColumns() {
  const isRough = (pair) => ["rough", "unmixed"].includes(word("status", pair));
  const evidence = (value, pair) => (isRough(pair) ? `\u2248 ${value.toFixed(0)}` : value.toFixed(1));
  const words = (title, id, text, style) => everyPair.some(text) && { title, id, text, style };
  const drivers = (pair) =>
    ["x_driver", "y_driver"]
      .map((name) => word(name, pair))
      .filter(Boolean)
      .join(", ");
  const name = (id) => ({ title: id, id, text: (pair) => names[pairs[id][pair]], style: () => "name" });
  const ofEach = (title, kind, options) =>
    conditions.map((one) => numbers(`${title} in\n${one}`, `${kind}_${one}`, fixed(2), options));
  const shapeTitle = !compared ? "shape" : conditions.length > 2 ? "stands apart" : "change";
  return [
    name("x"),
    name("y"),
    numbers("strength", "strength", fixed(2)),
    words(shapeTitle, "shape", shapeLabel, (pair) =>
      restsOnFewRows(pair) ? "flag" : compared ? "name" : "",
    ),
    numbers("lag", "lag", fixed(0), { size: Math.abs }),
    numbers("q", "qvalue", small, { falls: false }),
    numbers("Spearman", "spearman", fixed(2), { size: Math.abs }),
    numbers("within\nunits", "spearman_within", fixed(2), { size: Math.abs }),
    numbers("between\nunits", "spearman_between", fixed(2), { size: Math.abs }),
    numbers("percentile", "percentile", fixed(0)),
    words(data.ofSets ? "best pair" : "stands out", "drivers", drivers, () => "name"),
    ...ofEach("strength", "strength"),
    ...ofEach("Spearman", "spearman", { size: Math.abs }),
    numbers("p", "pvalue", small, { falls: false }),
    numbers("log BF", "log_bayes_factor", evidence) ||
      numbers("statistic", "statistic", (value) => value.toPrecision(4)),
    numbers("n", "n", whole),
    numbers("x size", "x_size", whole),
    numbers("y size", "y_size", whole),
    everyPair.some(isRough) && words("status", "status", (pair) => word("status", pair)),
  ].filter(Boolean);
}

const MODULE_COLUMNS = [
  { title: "module", text: String, key: Number },
  { title: "variables", text: (module) => whole(modules.get(module).length), key: Number },
  {
    title: "hubs",
    text: (module) =>
      modules
        .get(module)
        .slice(0, 3)
        .map((variable) => names[variable])
        .join(", "),
    style: () => "names",
  },
];
