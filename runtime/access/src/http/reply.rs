//! Responses. Each tells a browser to load nothing foreign, and to let no other site frame it.

use http_body_util::Full;
use hyper::body::Bytes;
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::{Response, StatusCode};
use serde::Serialize;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; \
                      connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
                      require-trusted-types-for 'script'";
const ALWAYS: [(&str, &str); 5] = [
    ("cache-control", "no-store"),
    ("content-security-policy", POLICY),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
];

pub struct Reply {
    status: StatusCode,
    headers: Vec<(HeaderName, String)>,
    body: Bytes,
}

/// The error is a refusal.
pub type Answer = Result<Reply, Reply>;

impl Reply {
    pub fn of(media_type: &str, body: impl Into<Bytes>) -> Self {
        Self {
            status: StatusCode::OK,
            headers: vec![(header::CONTENT_TYPE, media_type.into())],
            body: body.into(),
        }
    }

    pub fn json(value: &impl Serialize) -> Self {
        Self::of("application/json", serde_json::to_vec(value).unwrap_or_default())
    }

    pub fn refusal(status: StatusCode, why: impl std::fmt::Display) -> Self {
        Self { status, ..Self::of("text/plain; charset=utf-8", format!("{why}\n")) }
    }

    pub fn with(mut self, name: HeaderName, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    pub fn into_response(self) -> Response<Full<Bytes>> {
        let mut response = Response::new(Full::new(self.body));
        *response.status_mut() = self.status;
        let always = ALWAYS
            .map(|(name, value)| (HeaderName::from_static(name), HeaderValue::from_static(value)));
        let own = self
            .headers
            .into_iter()
            .filter_map(|(name, value)| Some((name, value.try_into().ok()?)));
        own.chain(always).for_each(|(name, value)| _ = response.headers_mut().append(name, value));
        response
    }
}
