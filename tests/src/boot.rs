//! Builds the lines of a boot file.

#[derive(Clone)]
pub struct Boot {
    resource: String,
    /// Destinations and requests.
    pub requests: Vec<(String, String)>,
}

pub(crate) fn connection(source: &str, destination: &str) -> String {
    let escaped = source
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;");
    format!(r#"<Connection Source="{escaped}" Destination="{destination}" />"#)
}

pub(crate) fn request(action: &str, body: &str) -> String {
    format!(r#"<Request ID="1" Action="{action}">{body}</Request>"#)
}

impl Boot {
    /// Creates a resource.
    pub fn new(resource: &str) -> Self {
        Self::change("").resource(resource)
    }

    /// For a resource that exists.
    pub fn change(resource: &str) -> Self {
        Self { resource: resource.to_owned(), requests: Vec::new() }
    }

    /// Creates another resource, which the following commands are for.
    pub fn resource(self, name: &str) -> Self {
        self.on("").block(name, "EMB_RES", &[]).on(name)
    }

    pub fn on(self, resource: &str) -> Self {
        Self { resource: resource.to_owned(), ..self }
    }

    pub fn command(mut self, action: &str, body: &str) -> Self {
        self.requests.push((self.resource.clone(), request(action, body)));
        self
    }

    pub fn block(self, name: &str, type_name: &str, parameters: &[(&str, &str)]) -> Self {
        let created =
            self.command("CREATE", &format!(r#"<FB Name="{name}" Type="{type_name}" />"#));
        parameters
            .iter()
            .fold(created, |boot, (pin, value)| boot.write(&format!("{name}.{pin}"), value))
    }

    /// `action` is `DELETE`, `START`, `STOP`, `KILL` or `RESET`.
    pub fn manage(self, action: &str, name: &str) -> Self {
        self.command(action, &format!(r#"<FB Name="{name}" Type="" />"#))
    }

    pub fn write(self, pin: &str, value: &str) -> Self {
        self.command("WRITE", &connection(value, pin))
    }

    pub fn force(self, pin: &str, value: &str) -> Self {
        self.command("WRITE", &connection(value, pin).replace(" />", r#" force="true" />"#))
    }

    pub fn trigger(self, pin: &str) -> Self {
        self.write(pin, "$e")
    }

    pub fn connect(self, source: &str, destination: &str) -> Self {
        self.command("CREATE", &connection(source, destination))
    }

    pub fn disconnect(self, source: &str, destination: &str) -> Self {
        self.command("DELETE", &connection(source, destination))
    }

    pub fn start(self) -> Self {
        self.command("START", "")
    }

    pub fn text(&self) -> String {
        self.requests.iter().map(|(resource, request)| format!("{resource};{request}\n")).collect()
    }
}
