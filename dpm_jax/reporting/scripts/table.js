// A table of any length, whose rows are one Tab stop. They are made as they are wanted.

// A column has a title, a style and each item's `text`, and perhaps a richer `cell`. If it holds
// numbers, `key` is least for the strongest, and `falls` says that they then descend.
class Table {
  constructor(id, { choose, sort, mark }) {
    Object.assign(this, { node: byId(id), sort, mark, items: [] });
    [this.box, this.body, this.more] = [this.node.parentElement, this.node.tBodies[0], this.node.nextSibling];
    this.box.addEventListener("scroll", () => {
      const { scrollTop, clientHeight, scrollHeight } = this.box;
      if (scrollTop && scrollTop + 2 * clientHeight > scrollHeight) this.extend();
    });
    this.more.addEventListener("click", () => this.focus(this.body.rows.length));
    this.body.addEventListener("click", ({ target }) => {
      const place = target.closest("tr").sectionRowIndex;
      this.focus(place);
      choose(this.items[place]);
    });
    this.body.addEventListener("keydown", (event) => {
      const [place, made] = [event.target.sectionRowIndex, this.body.rows.length];
      const step = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10, Home: -place, End: made }[
        event.key
      ];
      if (event.key === "Enter" || event.key === " ") choose(this.items[place]);
      else if (step !== undefined) this.focus(place + step);
      else return;
      event.preventDefault();
    });
  }

  show(items, columnsShown, sortedBy, reversed) {
    if (columnsShown !== this.columns) this.head(columnsShown);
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

  // The roles are stated, as a phone's layout would hide them from a screen reader.
  head(columnsShown) {
    this.columns = columnsShown;
    const headings = columnsShown.map((column) =>
      element(
        "th",
        { scope: "col", role: "columnheader", class: column.style ?? "" },
        this.sort ? button(column.title, () => this.sort(column)) : column.title,
      ),
    );
    this.node.tHead.replaceChildren(element("tr", { role: "row" }, ...headings));
  }

  extend() {
    const made = this.body.rows.length;
    for (const item of this.items.slice(made, made + (narrow.matches ? 10 : 50))) {
      const cells = this.columns.map(({ style = "", text, cell = text }) =>
        element("td", { role: "cell", class: style }, cell(item)),
      );
      this.mark(this.body.appendChild(element("tr", { role: "row", tabindex: -1 }, ...cells)), item);
    }
    this.more.hidden = this.body.rows.length === this.items.length;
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
