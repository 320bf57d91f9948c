//! Decides whether a request may reach its route: where it comes from, and who makes it.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http_body_util::{BodyExt, Limited};
use hyper::body::{Body, Bytes, Incoming};
use hyper::header::{self, HeaderName};
use hyper::http::request::Parts;
use hyper::{Method, Request, StatusCode};
use serde::Deserialize;
use serde_json::json;
use tokio::time::timeout;

use super::api::{Call, METRICS, ROUTES, parse};
use super::reply::{Answer, Reply};
use super::{Peer, STALL, Site, assets};
use crate::listen::blocking;
use crate::security::{Caller, Guard, Proof, Role};

const LOGIN: &str = "/api/login";
const LOGOUT: &str = "/api/logout";
/// The largest body, and the time for it to arrive: for a login, for most routes, and for an engineer's.
const LOGIN_BODY: (usize, Duration) = (16 << 10, STALL);
const USUAL_BODY: (usize, Duration) = (1 << 20, STALL);
const PROJECT_BODY: (usize, Duration) = (64 << 20, Duration::from_secs(300));

struct Visit<'a> {
    head: Parts,
    peer: Peer,
    site: &'a Arc<Site>,
    guard: Arc<Guard>,
}

pub async fn answer(request: Request<Incoming>, peer: Peer, site: &Arc<Site>) -> Reply {
    let (head, body) = request.into_parts();
    let mut visit = Visit { head, peer, site, guard: site.devices[0].1.clone() };
    visit.answer(body).await.unwrap_or_else(|refusal| refusal)
}

/// A browser always sends a host, so a request without one is not a page's.
fn names_loopback(host: &str) -> bool {
    let name =
        host.rsplit_once(':').filter(|_| !host.ends_with(']')).map_or(host, |(name, _)| name);
    let address = name.trim_matches(['[', ']']).parse::<IpAddr>();
    name.is_empty()
        || name.eq_ignore_ascii_case("localhost")
        || address.is_ok_and(|own| own.is_loopback())
}

async fn read(body: Incoming, (size, time): (usize, Duration)) -> Result<Bytes, Reply> {
    let too_large =
        || Reply::refusal(StatusCode::PAYLOAD_TOO_LARGE, format!("the limit is {size} bytes"));
    if body.size_hint().lower() > size as u64 {
        return Err(too_large());
    }
    let collected = timeout(time, Limited::new(body, size).collect()).await;
    let collected =
        collected.map_err(|_| Reply::refusal(StatusCode::REQUEST_TIMEOUT, "no whole request"))?;
    Ok(collected.map_err(|_| too_large())?.to_bytes())
}

impl Visit<'_> {
    fn header(&self, name: impl header::AsHeaderName) -> &str {
        self.head.headers.get(name).map_or("", |own| own.to_str().unwrap_or("?"))
    }

    fn via(&self) -> String {
        format!("{} {}", if self.peer.is_encrypted { "https" } else { "http" }, self.peer.address)
    }

    /// Whether nobody can listen in.
    fn is_private(&self) -> bool {
        self.peer.is_encrypted || self.peer.address.ip().to_canonical().is_loopback()
    }

    async fn turn_away(&self, status: StatusCode, why: &str) -> Reply {
        self.guard
            .refuse_stranger(self.via(), format!("{:.200}: {why}", self.head.uri.path()))
            .await;
        Reply::refusal(status, why)
    }

    fn expect(&self, method: &Method) -> Result<(), Reply> {
        let is_same = self.head.method == method
            || (&self.head.method, method) == (&Method::HEAD, &Method::GET);
        let refusal = Reply::refusal(StatusCode::METHOD_NOT_ALLOWED, format!("use {method}"));
        is_same.then_some(()).ok_or(refusal.with(header::ALLOW, method.as_str()))
    }

    async fn answer(&mut self, body: Incoming) -> Answer {
        let path = self.head.uri.path().to_owned();
        if self.guard.security.is_none() && !names_loopback(self.header(header::HOST)) {
            // Else a web page could get in, through a name of its own that leads to loopback.
            let why = "without accounts, the host must be localhost or a loopback address";
            return Err(self.turn_away(StatusCode::UNAUTHORIZED, why).await);
        }
        if let Some(file) = assets::find(&path) {
            self.expect(&Method::GET)?;
            let secure = format!("https://{}/", self.header(header::HOST));
            let onward = Reply::refusal(StatusCode::PERMANENT_REDIRECT, "use HTTPS")
                .with(header::LOCATION, secure);
            return self.is_private().then_some(file).ok_or(onward);
        }
        let route = ROUTES.iter().find(|route| route.path == path);
        if route.is_none() && ![LOGIN, LOGOUT].contains(&path.as_str()) {
            return Err(Reply::refusal(StatusCode::NOT_FOUND, "there is no such page"));
        }
        self.expect(route.map_or(&Method::POST, |own| &own.method))?;
        if path != METRICS {
            self.admit_to_console().await?;
        }
        self.choose_device()?;
        let Some(route) = route else {
            return if path == LOGIN { self.log_in(body).await } else { Ok(self.log_out()) };
        };
        let (caller, guard) = (self.identify().await?, self.guard.clone());
        if caller.role < route.role {
            let why = format!("this takes the role {}", route.role);
            blocking(move || guard.permits(&caller, route.role, route.path)).await;
            return Err(Reply::refusal(StatusCode::FORBIDDEN, why));
        }
        let body = read(body, if route.role == Role::Engineer { PROJECT_BODY } else { USUAL_BODY })
            .await?;
        let call = Call { site: self.site.clone(), guard, caller, body };
        let run = move || {
            let _acting = call.caller.actor.act();
            (route.run)(&call)
        };
        blocking(run)
            .await
            .unwrap_or_else(|| Err(Reply::refusal(StatusCode::SERVICE_UNAVAILABLE, "try again")))
    }

    /// A page of another site can neither hide where it comes from, nor send JSON without asking first.
    async fn admit_to_console(&self) -> Result<(), Reply> {
        let origin = self.header(header::ORIGIN);
        let is_own = origin
            .split_once("://")
            .is_some_and(|(_, own)| own.eq_ignore_ascii_case(self.header(header::HOST)));
        let site = self.header(HeaderName::from_static("sec-fetch-site"));
        let why = if !self.is_private() {
            "from another machine, the console needs HTTPS"
        } else if !(origin.is_empty() || is_own) || !["", "none", "same-origin"].contains(&site) {
            "the request comes from a page of another site"
        } else if self.head.method == Method::POST
            && !self.header(header::CONTENT_TYPE).starts_with("application/json")
        {
            "the body must be application/json"
        } else {
            return Ok(());
        };
        Err(self.turn_away(StatusCode::FORBIDDEN, why).await)
    }

    fn choose_device(&mut self) -> Result<(), Reply> {
        let query = self.head.uri.query().unwrap_or_default();
        let Some((_, name)) =
            form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == "device")
        else {
            return Ok(());
        };
        let found = self.site.devices.iter().find(|(own, _)| *own == name);
        self.guard = found
            .ok_or_else(|| Reply::refusal(StatusCode::NOT_FOUND, "there is no such device"))?
            .1
            .clone();
        Ok(())
    }

    /// What follows this scheme in the `Authorization` header.
    fn secret(&self, scheme: &str) -> Option<&str> {
        let (own, secret) = self.header(header::AUTHORIZATION).split_once(' ')?;
        own.eq_ignore_ascii_case(scheme).then_some(secret.trim())
    }

    fn proof(&self) -> Option<Proof> {
        self.secret("bearer").map(|own| Proof::Token(own.to_owned())).or_else(|| {
            let pair = String::from_utf8(STANDARD.decode(self.secret("basic")?).ok()?).ok()?;
            let (name, password) = pair.split_once(':')?;
            Some(Proof::Password { name: name.to_owned(), password: password.to_owned() })
        })
    }

    async fn identify(&self) -> Result<Caller, Reply> {
        // A browser would answer a challenge to the console with a dialogue of its own.
        let challenge = |refusal: Reply| match self.head.uri.path() {
            METRICS => refusal
                .with(header::WWW_AUTHENTICATE, "Bearer")
                .with(header::WWW_AUTHENTICATE, r#"Basic realm="Bumpless", charset="UTF-8""#),
            _ => refusal.with(header::WWW_AUTHENTICATE, "Session"),
        };
        let login = match (self.secret("session"), self.proof()) {
            _ if self.guard.security.is_none() => None,
            (Some(token), _) if self.is_private() => {
                self.site.sessions.resume(token, Instant::now())
            }
            (_, Some(proof)) if self.is_private() || matches!(proof, Proof::Token(_)) => {
                self.guard.log_in(proof, self.via()).await
            }
            (None, None) => {
                let why = "this needs a token, or a name and a password";
                return Err(challenge(self.turn_away(StatusCode::UNAUTHORIZED, why).await));
            }
            _ => {
                let why = "HTTP is not encrypted, so from another machine only a token is accepted";
                return Err(challenge(self.turn_away(StatusCode::UNAUTHORIZED, why).await));
            }
        };
        let failed =
            || challenge(Reply::refusal(StatusCode::UNAUTHORIZED, "the login has failed or ended"));
        self.guard.caller(login.as_ref(), self.via()).ok_or_else(failed)
    }

    async fn log_in(&self, body: Incoming) -> Answer {
        #[derive(Deserialize)]
        struct Form {
            name: String,
            password: String,
        }
        let Form { name, password } = parse(&read(body, LOGIN_BODY).await?)?;
        let login = self.guard.log_in(Proof::Password { name, password }, self.via()).await;
        let caller = self.guard.caller(login.as_ref(), self.via());
        let wrong =
            || Reply::refusal(StatusCode::UNAUTHORIZED, "the name or the password is wrong");
        let ((login, caller), guard) = (login.zip(caller).ok_or_else(wrong)?, self.guard.clone());
        blocking(move || guard.record(&caller.actor, "login", Vec::new())).await;
        Ok(Reply::json(&json!({"session": self.site.sessions.begin(login, Instant::now())})))
    }

    fn log_out(&self) -> Reply {
        self.secret("session").into_iter().for_each(|token| self.site.sessions.end(token));
        Reply::json(&json!({}))
    }
}
