// Show the API's description. Without `validatorUrl: null`, Swagger UI calls a host of its own.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#docs", validatorUrl: null });
