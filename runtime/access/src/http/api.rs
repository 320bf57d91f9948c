//! The routes, and those among them that look at a device or operate it.
//!
//! All but the metrics are the console's own. They change with it, and are no promise.

use std::sync::Arc;

use bumpless_model::command::{Action, Command, Reading};
use bumpless_model::{SourceFile, Span};
use hyper::body::Bytes;
use hyper::{Method, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::reply::{Answer, Reply};
use super::{Site, change};
use crate::metrics;
use crate::security::Role::{self, Engineer, Operator, Viewer};
use crate::security::{Caller, Guard};

pub const METRICS: &str = "/metrics";
const MAX_PATHS: usize = 10_000;
const AUDIT_ENTRIES: usize = 500;
/// A value that takes more bytes than this is not spelled out.
const MAX_SHOWN: usize = 4096;

pub struct Route {
    pub method: Method,
    pub path: &'static str,
    pub role: Role,
    pub run: fn(&Call) -> Answer,
}

/// It runs on a thread that may wait, in the caller's name.
pub struct Call {
    pub site: Arc<Site>,
    /// That of the device which the request names.
    pub guard: Arc<Guard>,
    pub caller: Caller,
    pub body: Bytes,
}

const fn get(path: &'static str, role: Role, run: fn(&Call) -> Answer) -> Route {
    Route { method: Method::GET, path, role, run }
}

const fn post(path: &'static str, role: Role, run: fn(&Call) -> Answer) -> Route {
    Route { method: Method::POST, path, role, run }
}

pub static ROUTES: [Route; 18] = [
    get(METRICS, Viewer, |call| {
        Ok(Reply::of("text/plain; version=0.0.4; charset=utf-8", metrics::render(&call.guard)))
    }),
    get("/api/status", Viewer, status),
    get("/api/diagram", Viewer, |call| Ok(Reply::json(&call.guard.device.diagram()))),
    get("/api/schedule", Viewer, |call| Ok(Reply::json(&call.guard.device.schedule()))),
    get("/api/requests", Viewer, |call| Ok(Reply::json(&call.guard.device.requests()))),
    get("/api/points", Viewer, points),
    post("/api/read", Viewer, read),
    get("/api/audit", Operator, |call| Ok(Reply::json(&call.guard.device.history(AUDIT_ENTRIES)))),
    post("/api/mode", Operator, |call| {
        Ok(Reply::json(
            &call.guard.device.select_mode(parse::<Option<String>>(&call.body)?.as_deref()),
        ))
    }),
    post("/api/set", Operator, set),
    post("/api/force", Engineer, force),
    get("/api/project", Engineer, |call| {
        Ok(Reply::of("application/json", call.guard.device.bundle()))
    }),
    post("/api/archive", Engineer, change::archive),
    post("/api/plan", Engineer, change::plan),
    post("/api/swap", Engineer, change::swap),
    post("/api/rollback", Engineer, |call| Ok(Reply::json(&call.guard.device.rollback()))),
    post("/api/cancel", Engineer, change::cancel),
    get("/api/session", Viewer, |call| {
        let Caller { actor, role } = &call.caller;
        Ok(Reply::json(
            &json!({"user": actor.user, "role": role, "has_accounts": call.guard.security.is_some()}),
        ))
    }),
];

/// Without a value, an event is triggered or a force is ended.
#[derive(Deserialize)]
struct Order {
    pin: String,
    value: Option<String>,
}

pub fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Reply> {
    // The parser's own message may quote the body, and so a password.
    let refuse = |why: serde_json::Error| {
        format!("the body is not what this route takes, at column {}", why.column())
    };
    serde_json::from_slice(body).map_err(|why| Reply::refusal(StatusCode::BAD_REQUEST, refuse(why)))
}

fn status(call: &Call) -> Answer {
    let of = |(_, own): &(String, Arc<Guard>)| {
        let mut status = json!(own.device.status());
        status["verification"] = json!(own.device.verification());
        status
    };
    Ok(Reply::json(&call.site.devices.iter().map(of).collect::<Vec<_>>()))
}

fn points(call: &Call) -> Answer {
    let points = call.guard.device.points().into_iter().take(MAX_PATHS).map(|own| {
        json!({
            "driver": own.driver,
            "name": own.name,
            "is_output": own.is_output,
            "value": own.value.to_string(),
            "is_good": own.is_good,
            "age_ns": own.age_ns,
        })
    });
    Ok(Reply::json(&points.collect::<Vec<_>>()))
}

/// A literal for a variable, a number for an event, and null for a path that names nothing.
fn read(call: &Call) -> Answer {
    let paths: Vec<String> = parse(&call.body)?;
    if paths.len() > MAX_PATHS {
        return Err(Reply::refusal(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the limit is {MAX_PATHS} paths"),
        ));
    }
    let shown = |reading| match reading {
        Some(Reading::Data { value, .. }) if value.bytes.len() > MAX_SHOWN => {
            format!("({} bytes)", value.bytes.len()).into()
        }
        Some(Reading::Data { value, .. }) => value.to_string().into(),
        Some(Reading::Event { count, .. }) => count.into(),
        None => Value::Null,
    };
    let readings = call.guard.device.read(&paths.iter().map(String::as_str).collect::<Vec<_>>());
    Ok(Reply::json(&readings.into_iter().map(shown).collect::<Vec<_>>()))
}

fn literal(text: &str) -> bumpless_model::st::ValueText {
    bumpless_formats::parse_value(text, SourceFile::new("value", text).span(0..text.len()))
}

fn apply(call: &Call, path: &str, action: impl FnOnce(String) -> Action) -> Answer {
    let (resource, pin) = path.split_once('.').unwrap_or((path, ""));
    let command = Command {
        resource: resource.to_owned(),
        action: action(pin.to_owned()),
        span: Span::default(),
    };
    Ok(Reply::json(&call.guard.device.apply(&[command])))
}

fn force(call: &Call) -> Answer {
    let Order { pin, value } = parse(&call.body)?;
    apply(call, &pin, |pin| match value {
        Some(value) => Action::Force { pin, value: literal(value.trim()) },
        None => Action::ClearForce { pin },
    })
}

/// As over OPC UA: what the project marks is an operator's to set, which makes no version.
fn set(call: &Call) -> Answer {
    let (Order { pin, value }, device) = (parse(&call.body)?, &call.guard.device);
    let is_marked = device.is_writable(&pin);
    if !is_marked && !call.guard.permits(&call.caller, Engineer, &format!("set {pin:.200}")) {
        return Err(Reply::refusal(
            StatusCode::FORBIDDEN,
            "the project does not mark it as writable",
        ));
    }
    match value.as_deref().map(str::trim).map(literal) {
        None => apply(call, &pin, |pin| Action::Trigger { pin }),
        Some(value) if !is_marked => apply(call, &pin, |pin| Action::Write { pin, value }),
        Some(value) => match device.write_literal(&pin, &value) {
            Ok(()) => Ok(Reply::json(&json!({"accepted": true, "diagnostics": []}))),
            Err(why) => Ok(Reply::json(&json!({"accepted": false, "diagnostics": [why]}))),
        },
    }
}
