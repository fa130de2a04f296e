// Building and filling elements. Strings only ever become text nodes, so users' text cannot become markup.

export const byId = (id) => document.getElementById(id);
export const all = (selector, root = document) => [...root.querySelectorAll(selector)];

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Sets the text and, by `data-tone`, the colour. Unchanged text is left alone, so it can be selected. */
export function setText(node, text, tone = null) {
  if (node.textContent !== text) node.textContent = text;
  if (tone) node.dataset.tone = tone;
  else delete node.dataset.tone;
}

export function setChildren(node, children) {
  const same = node.children.length === children.length && children.every((c, i) => c.isEqualNode(node.children[i]));
  if (!same) node.replaceChildren(...children);
}

export function setItems(list, texts) {
  setChildren(
    list,
    texts.map((text) => element("li", {}, text)),
  );
}

/** Fills a description list from [term, value] pairs, leaving out those with no value. */
export function setFacts(list, facts) {
  const pairs = facts.filter(([, value]) => value);
  setChildren(
    list,
    pairs.flatMap(([term, value]) => [element("dt", {}, term), element("dd", {}, value)]),
  );
}

const rowsOfLists = new WeakMap();

/**
 * Shows a row for each item, by its id. `createRow()` gives {node, fill(item)}. Rows are kept and changed in place, so
 * that a refresh takes away neither the focus nor a tap in progress.
 */
export function setRows(list, items, createRow) {
  const before = rowsOfLists.get(list) ?? new Map();
  const rows = new Map(items.map(({ id }) => [id, before.get(id) ?? createRow()]));
  rowsOfLists.set(list, rows);
  for (const [id, row] of before) if (!rows.has(id)) row.node.remove();
  for (const item of items) rows.get(item.id).fill(item);
  let next = list.firstElementChild;
  for (const { node } of rows.values()) {
    if (node === next) next = next.nextElementSibling;
    else list.insertBefore(node, next);
  }
}
