"use strict";
// What both reports share. Whatever comes from the data is set as text, never as markup.
const data = JSON.parse(document.getElementById("data").textContent);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

const numberIn = (text) => parseFloat(text.replaceAll(",", ""));

// Cells without a number come last either way.
function sortBy(heading) {
  const table = heading.closest("table");
  const isText = heading.classList.contains("text");
  const was = heading.getAttribute("aria-sort");
  const rising = was ? was === "descending" : isText || !heading.querySelector("small");
  const sign = rising ? 1 : -1;
  const collator = new Intl.Collator(undefined, { numeric: true });
  const keyed = all("tbody tr", table).map((row) => {
    const text = row.cells[heading.cellIndex].textContent;
    return { row, text, number: numberIn(text) };
  });
  keyed.sort((a, b) =>
    isText ? sign * collator.compare(a.text, b.text) : isNaN(a.number) - isNaN(b.number) || sign * (a.number - b.number) || 0,
  );
  const body = table.tBodies[0];
  body.replaceChildren();
  for (const { row } of keyed) body.append(row);
  all("th", table).forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
  table.parentElement.scrollTop = 0;
}
