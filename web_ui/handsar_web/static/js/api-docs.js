// Shows the service's OpenAPI description, with a form to try each route.

import { byId, element, setText } from "./dom.js";
import { getJson } from "./net/api.js";

const METHOD_TONES = { get: "info", post: "good", patch: "warn", delete: "bad" };

const code = (text) => element("code", {}, text);
const hint = (text = "") => element("span", { class: "hint" }, text);
const table = (rows) => element("table", {}, ...rows.map((cells) => element("tr", {}, ...cells.map(cell))));
const cell = (content) => element("td", {}, content);

function typeOf(schema) {
  if (schema.$ref) return schema.$ref.split("/").at(-1);
  if (schema.anyOf) return schema.anyOf.map(typeOf).join(" | ");
  if (schema.enum) return schema.enum.join(" | ");
  return schema.items ? `list of ${typeOf(schema.items)}` : (schema.type ?? "any");
}

function routeSection(path, method, operation) {
  const pill = element("span", { class: "pill", "data-tone": METHOD_TONES[method] }, method);
  const answers = Object.entries(operation.responses).map(([status, { description, content }]) => {
    const schema = content?.["application/json"]?.schema;
    return [code(status), description, hint(schema && typeOf(schema))];
  });
  return element(
    "details",
    {},
    element("summary", {}, pill, code(path), hint(operation.summary)),
    element("p", {}, operation.description ?? ""),
    table(answers),
    trialForm(path, method, operation),
  );
}

function trialForm(path, method, { parameters = [], requestBody }) {
  const inputs = parameters.map(({ schema, required }) => {
    return Object.assign(element("input"), { required, value: schema.default ?? "" });
  });
  const labels = parameters.map(({ name, schema }, i) =>
    element("label", {}, `${name} (${typeOf(schema)})`, inputs[i]),
  );
  const jsonSchema = requestBody?.content["application/json"]?.schema;
  const body = jsonSchema ? element("textarea", { rows: 3 }, "{}") : element("input", { type: "file" });
  if (requestBody) labels.push(element("label", {}, `Body (${jsonSchema ? typeOf(jsonSchema) : "a file"})`, body));
  const answer = element("pre", { hidden: "" });
  const form = element("form", {}, ...labels, element("button", { class: "primary" }, "Send"), answer);

  form.onsubmit = async (event) => {
    event.preventDefault();
    const url = urlOf(path, parameters, inputs);
    if (method === "delete" && !confirm(`Send DELETE ${url}?`)) return;
    const content = jsonSchema
      ? { body: body.value, headers: { "Content-Type": "application/json" } }
      : { body: body.files[0] };
    setText(answer, await fetch(url, { method: method.toUpperCase(), ...content }).then(describe, String));
    answer.hidden = false;
  };
  return form;
}

function urlOf(path, parameters, inputs) {
  const query = new URLSearchParams();
  parameters.forEach(({ name, in: place }, i) => {
    if (place === "path") path = path.replace(`{${name}}`, encodeURIComponent(inputs[i].value));
    else if (inputs[i].value) query.set(name, inputs[i].value);
  });
  return query.size ? `${path}?${query}` : path;
}

async function describe(response) {
  const body = await response.blob();
  let text = `${body.size} bytes ${body.type}`;
  if (body.type.startsWith("text/")) text = await body.text();
  if (body.size && body.type.includes("json")) text = JSON.stringify(JSON.parse(await body.text()), null, 2);
  return `${response.status} ${response.statusText}\n${text}`;
}

function schemaSection([name, schema]) {
  const fields = Object.entries(schema.properties ?? {});
  const rows = fields.map(([key, field]) => [code(key), typeOf(field), hint(field.description)]);
  return element("details", {}, element("summary", {}, code(name), hint(schema.description)), table(rows));
}

try {
  const { info, paths, components } = await getJson("/openapi.json");
  setText(byId("description"), `Version ${info.version}. ${info.description ?? ""}`);
  for (const [path, operations] of Object.entries(paths)) {
    byId("routes").append(
      ...Object.entries(operations).map(([method, details]) => routeSection(path, method, details)),
    );
  }
  byId("schemas").append(...Object.entries(components?.schemas ?? {}).map(schemaSection));
} catch (error) {
  setText(byId("description"), error.message);
}
