// No column may be out of sight. A table that is too wide wraps its cells, or else makes each row a block.
function fitTables() {
  for (const table of document.querySelectorAll("table")) {
    const box = table.parentNode;
    table.className = "";
    for (const layout of ["tight", "stacked"]) if (box.scrollWidth > box.clientWidth) table.classList.add(layout);
  }
}

addEventListener("resize", fitTables);
addEventListener("toggle", fitTables, true);
fitTables();
