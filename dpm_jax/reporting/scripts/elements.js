// Making elements. Text enters the page only here or through textContent, and so stays text.

const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// A long name breaks after an underscore, rather than within a word.
const breakable = (text) =>
  text.split(/(?<=_)(?!_)/).flatMap((part, i) => (i ? [document.createElement("wbr"), part] : [part]));
const write = (id, text) => byId(id).replaceChildren(...breakable(text));

function element(tag, attributes = {}, ...children) {
  const parts = children.flatMap((one) =>
    typeof one === "string" && tag !== "option" ? breakable(one) : [one],
  );
  return filled(document.createElement(tag), attributes, parts);
}

// XML cannot hold control characters, so a bell is spelled \x07.
const spelledOut = (text) =>
  text.replace(/[\0-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff\p{Cs}]/gu, (one) => {
    const code = one.charCodeAt(0).toString(16);
    return code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`;
  });

function shape(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  return filled(
    node,
    attributes,
    children.map((one) => (typeof one === "string" ? spelledOut(one) : one)),
  );
}

function button(text, action, attributes = {}) {
  const node = element("button", { type: "button", ...attributes }, text);
  node.addEventListener("click", action);
  return node;
}
