// Builds elements, and updates the page in place so that focus, selection and scrolling survive.
// Text only ever becomes a text node or an attribute's value, so no name can become markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name === "paint") element.paint = value;
    else if (name.startsWith("on")) (element.handlers ??= {})[name.slice(2)] = value;
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  for (const child of children.flat(Infinity)) {
    if (child != null && child !== false) element.append(child);
  }
  return element;
}

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function update(parent, children) {
  const wanted = children.flat(Infinity).filter(Boolean);
  const held = [...parent.childNodes];
  wanted.forEach((next, index) => {
    const node = held[index];
    if (!node) parent.append(next);
    else if (node.nodeName !== next.nodeName || node.dataset?.chart !== next.dataset?.chart) node.replaceWith(next);
    else if (node.nodeType === Node.TEXT_NODE) node.data === next.data || (node.data = next.data);
    else updateElement(node, next);
  });
  for (const node of held.slice(wanted.length)) node.remove();
}

function updateElement(element, next) {
  for (const name of element.getAttributeNames()) {
    if (!next.hasAttribute(name)) element.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (element.getAttribute(name) !== value) element.setAttribute(name, value);
  }
  Object.assign(element, { handlers: next.handlers, paint: next.paint });
  if (!next.paint) update(element, [...next.childNodes]);
  // Once a field has been used, it no longer follows its attributes.
  if (element.matches("input, select") && element !== document.activeElement) element.value = next.dataset.value ?? "";
}

// An element with `data-chart` draws its own content, in its `paint`, once it is in the page.
export function paint(parent) {
  for (const element of parent.querySelectorAll("[data-chart]")) element.paint(element);
}

// Calls the nearest `on...` handler for an event, then `after`.
export function listen(types, after) {
  for (const type of types) {
    document.addEventListener(type, (event) => {
      let element = event.target;
      while (element && !element.handlers?.[type]) element = element.parentElement;
      if (!element) return;
      element.handlers[type](event, element);
      after(type);
    });
  }
}
