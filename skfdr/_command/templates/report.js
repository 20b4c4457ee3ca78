// Searches and sorts the table. All its data is the text of the cells, so none is ever run.
const table = document.getElementById("results");
const search = document.getElementById("search");
const headings = [...table.tHead.rows[0].cells];
const rows = [...table.tBodies[0].rows].map((element) => {
  const cells = [...element.cells].map((cell) => cell.textContent);
  return { element, cells, text: cells.join("\n").toLowerCase() };
});
const collator = new Intl.Collator("en", { numeric: true });

function filter() {
  const wanted = search.value.trim().toLowerCase();
  for (const row of rows) row.element.hidden = !row.text.includes(wanted);
  const shown = rows.filter((row) => !row.element.hidden).length;
  document.getElementById("shown").value =
    `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
}

function asNumber(text) {
  return Number(text.replaceAll(",", "").replace("inf", "Infinity"));
}

function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  const compare = heading.classList.contains("number")
    ? (a, b) => asNumber(a) - asNumber(b)
    : collator.compare;
  const sorted = [...rows].sort((first, second) => {
    const a = first.cells[heading.cellIndex];
    const b = second.cells[heading.cellIndex];
    if (a === "" || b === "") return b.length - a.length; // an empty cell comes last either way
    return sign * compare(a, b);
  });
  for (const other of headings) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  table.tBodies[0].replaceChildren(); // moving rows one by one would take far longer
  table.tBodies[0].append(...sorted.map((row) => row.element));
}

for (const heading of headings) {
  const button = document.createElement("button");
  button.textContent = heading.textContent;
  heading.replaceChildren(button);
  heading.addEventListener("click", () => sortBy(heading));
}
search.addEventListener("input", filter);
document.getElementById("controls").hidden = false;
filter();
