
// The explanation and the search.
const panel = document.getElementById("explanation");
const busRows = all("#buses tbody tr");
const map = networkMap(document.getElementById("map"), data, choose);
let price, chosen;

// Each component's bar starts where the last one ends.
function waterfall(amounts) {
  const ends = [0];
  for (const amount of amounts) ends.push(ends.at(-1) + numberIn(amount));
  const low = Math.min(...ends);
  const span = Math.max(...ends) - low || 1;
  const cells = Object.entries(data.parts).flatMap(([part, colour], at) => {
    const bar = element("i", "");
    const [from, to] = ends.slice(at, at + 2);
    bar.style.background = from === to ? "none" : colour;
    bar.style.marginLeft = `${(100 * (Math.min(from, to) - low)) / span}%`;
    bar.style.width = `${(100 * Math.abs(to - from)) / span}%`;
    const name = part[0].toUpperCase() + part.slice(1);
    return [element("span", "", name), element("div", "", bar), element("span", "amount", amounts[at])];
  });
  return element("div", "parts", ...cells);
}

function explain() {
  const [parts, blocks, notes] = price.accounts[chosen];
  const name = data.names[chosen];
  panel.replaceChildren(element("h2", "", `Bus ${data.numbers[chosen]}${name ? ` (${name})` : ""}`));
  if (parts.length) {
    const others = data.prices.filter((other) => other !== price);
    const asides = others.map((other) => element("small", "", `${other.name} ${other.values[chosen]} ${other.unit}`));
    const amount = element("strong", "", price.values[chosen]);
    panel.append(element("p", "price", `${price.name} `, amount, ` ${price.unit} `, ...asides), waterfall(parts));
  } else {
    panel.append(element("p", "price", "It has no price."));
  }
  for (const [title, rows] of blocks) {
    const cells = rows.flatMap(([amount, text]) => [
      element("span", "amount", amount),
      element("span", "", price.texts[text]),
    ]);
    panel.append(element("h3", "", price.texts[title]), element("div", "terms", ...cells));
  }
  panel.append(...notes.map((note) => element("p", "note", price.texts[note])));
}

function choose(bus) {
  busRows[chosen]?.removeAttribute("aria-current");
  chosen = bus;
  const row = busRows[bus];
  const box = row.closest(".scroll");
  row.setAttribute("aria-current", "true");
  const depth = row.offsetTop - box.scrollTop;
  if (!row.hidden && (depth < 40 || depth > box.clientHeight - 10)) box.scrollTop = row.offsetTop - box.clientHeight / 2;
  map.mark(bus);
  explain();
}

function showPrice(at) {
  price = data.prices[at];
  all("[data-price]").forEach((button, own) => button.setAttribute("aria-pressed", own === at));
  document.getElementById("scale-name").textContent = `${price.name} (${price.unit})`;
  all("#ticks span").forEach((tick, own) => (tick.textContent = price.ticks[own]));
  map.colour(price);
}

function search(text) {
  const wanted = text.trim().toLowerCase();
  let found = 0;
  busRows.forEach((row, bus) => {
    row.hidden = !`bus ${data.numbers[bus]} ${data.names[bus]}`.toLowerCase().includes(wanted);
    found += !row.hidden;
  });
  const total = busRows.length.toLocaleString("en");
  document.getElementById("found").textContent = wanted ? `${found.toLocaleString("en")} of ${total}` : "";
}

function chooseRow(row) {
  if (!row) return;
  choose(Number(row.dataset.bus));
  if (getComputedStyle(panel).position === "static") panel.scrollIntoView({ block: "nearest" });
}

// The table is one stop for the Tab key, and the arrow keys walk its rows.
function walk(event) {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  const rows = all("#buses tbody tr:not([hidden])");
  const next = rows[rows.indexOf(busRows[chosen]) + step];
  if (next) choose(Number(next.dataset.bus));
}

document.addEventListener("click", ({ target }) => {
  const { price: at, zoom } = target.dataset;
  if (at) {
    showPrice(Number(at));
    explain();
  } else if (zoom) map.zoom(Number(zoom));
  else if (target.closest(".sortable th")) sortBy(target.closest("th"));
  else chooseRow(target.closest("[data-bus]"));
});
const field = document.getElementById("search");
field.addEventListener("input", () => search(field.value));
field.addEventListener("keydown", (event) => {
  if (event.key !== "Enter") return;
  chooseRow(busRows[data.numbers.indexOf(field.value.trim())] ?? document.querySelector("#buses tbody tr:not([hidden])"));
});
Object.assign(document.getElementById("buses").parentElement, { tabIndex: 0, onkeydown: walk });

showPrice(0);
choose(price.first);
