// Sorts and filters the long tables. It moves and hides rows, and never reads an entry as markup.
const names = new Intl.Collator("en", { numeric: true }); // "cell 2" comes before "cell 10"

// "1,200 to 1,500" is 1200. "over 900" is a bound, and so follows every number that is known.
function amount(text) {
  if (/^\d{4}-\d\d-\d\d/.test(text)) return [0, Date.parse(text)];
  const found = text.replaceAll(",", "").match(/[-+]?\d+(\.\d+)?(e[-+]?\d+)?/);
  return found && [Number(text.startsWith("over")), Number(found[0])];
}

// Entries that are empty stay last in either direction, and ties keep the page's own order.
function sorted(rows, title, sign) {
  const numeric = title.classList.contains("number");
  const compare = numeric ? (a, b) => a[0] - b[0] || a[1] - b[1] : names.compare;
  return rows
    .map((row) => [row, row.cells[title.cellIndex].textContent])
    .map(([row, text]) => [row, numeric ? amount(text) : text])
    .sort(([, a], [, b]) => (a && b ? sign * compare(a, b) : !a - !b))
    .map(([row]) => row);
}

function addSorting(table, rows) {
  const titles = [...table.tHead.rows[0].cells];
  for (const title of titles) {
    const button = document.createElement("button");
    button.append(...title.childNodes);
    title.append(button);
    title.addEventListener("click", () => {
      const before = title.getAttribute("aria-sort");
      const order = { null: "ascending", ascending: "descending" }[before]; // then as it began
      for (const other of titles) other.removeAttribute("aria-sort");
      if (order) title.setAttribute("aria-sort", order);
      const shown = order ? sorted(rows, title, before ? -1 : 1) : rows;
      table.tBodies[0].replaceChildren(...shown);
    });
  }
}

// A row stays if it holds every word that is typed.
function addFilter(box, rows) {
  const [bar, input, count] = ["div", "input", "output"].map((tag) => document.createElement(tag));
  const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" "));
  const filter = () => {
    const words = input.value.toLowerCase().split(/\s+/);
    rows.forEach((row, i) => (row.hidden = !words.every((w) => texts[i].toLowerCase().includes(w))));
    const shown = rows.filter((row) => !row.hidden).length;
    count.value = `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
  };
  Object.assign(input, { type: "search", placeholder: "Filter the rows", oninput: filter });
  input.setAttribute("aria-label", input.placeholder);
  bar.className = "filter";
  bar.append(input, count);
  box.before(bar);
  filter();
}

for (const box of document.querySelectorAll(".sortable")) {
  const table = box.querySelector("table");
  const rows = [...table.tBodies[0].rows];
  addSorting(table, rows);
  addFilter(box, rows);
}
