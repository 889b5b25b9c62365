// Show the API's description, with requests aimed beside this page: a proxy may have put the
// service under a prefix, which only the browser knows.
fetch("openapi.json")
  .then((response) => response.json())
  .then((description) => {
    const servers = [{ url: new URL(".", location).href.replace(/\/$/, "") }];
    // Without `validatorUrl: null`, Swagger UI calls a host of its own.
    SwaggerUIBundle({ spec: { ...description, servers }, dom_id: "#docs", validatorUrl: null });
  });
