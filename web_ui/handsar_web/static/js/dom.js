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
