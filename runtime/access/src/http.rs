//! The HTTP listener. Each connection carries one request.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bumpless_model::Diagnostic;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::listen::{accept, asynchronous, blocking, cannot_listen, listen, runtime};
use crate::metrics;
use crate::rate::Rate;
use crate::security::{Caller, Guard, Proof, Role};

const MAX_CLIENTS: usize = 64;
const REQUESTS_PER_SECOND: u32 = 200;
const MAX_HEAD: usize = 16 << 10;
const MAX_HEADERS: usize = 100;
/// For the request to arrive, and again for the response to leave.
const STALL: Duration = Duration::from_secs(5);
const PLAIN: &str = "text/plain; charset=utf-8";

struct Route {
    path: &'static str,
    role: Role,
    media_type: &'static str,
    body: fn(&Guard) -> String,
}

static ROUTES: [Route; 1] = [Route {
    path: "/metrics",
    role: Role::Viewer,
    media_type: "text/plain; version=0.0.4; charset=utf-8",
    body: metrics::render,
}];

struct Request {
    method: String,
    path: String,
    host: String,
    authorization: String,
}

struct Response {
    status: &'static str,
    media_type: &'static str,
    /// Further header lines.
    headers: &'static str,
    body: String,
}

/// Serves until it is dropped.
pub struct HttpServer {
    address: SocketAddr,
    runtime: Option<Runtime>,
}

impl HttpServer {
    /// Listens on `host:port`. Port 0 takes a free one.
    pub fn start(address: &str, guard: Arc<Guard>) -> Result<Self, Diagnostic> {
        let (listener, local) = listen(address)?;
        let start = || {
            let runtime = runtime("http")?;
            let listener = runtime.block_on(async { asynchronous(listener) })?;
            runtime.spawn(serve(listener, guard));
            Ok(Self { address: local, runtime: Some(runtime) })
        };
        start().map_err(|error| cannot_listen(address, &error))
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for HttpServer {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

fn refusal(status: &'static str, why: &str) -> Response {
    Response { status, media_type: PLAIN, headers: "", body: format!("{why}\n") }
}

async fn serve(listener: TcpListener, guard: Arc<Guard>) {
    let places = Arc::new(Semaphore::new(MAX_CLIENTS));
    let mut rate = Rate::new(REQUESTS_PER_SECOND, REQUESTS_PER_SECOND);
    while let Ok(place) = places.clone().acquire_owned().await {
        rate.pace().await;
        let ((stream, peer), guard) = (accept(&listener).await, guard.clone());
        tokio::spawn(async move {
            exchange(stream, peer, &guard).await;
            drop(place);
        });
    }
}

async fn exchange(mut stream: TcpStream, peer: SocketAddr, guard: &Arc<Guard>) {
    let request = timeout(STALL, read(&mut stream)).await;
    let request =
        request.unwrap_or_else(|_| Err(refusal("408 Request Timeout", "no whole request")));
    let wants_body = !request.as_ref().is_ok_and(|own| own.method == "HEAD");
    let outcome = async { answer(&request?, peer, guard).await }.await;
    let Response { status, media_type, headers, body } = outcome.unwrap_or_else(|refusal| refusal);
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {media_type}\r\nContent-Length: {}\r\n{headers}\
         Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if wants_body { &body } else { "" },
    );
    let send = async {
        stream.write_all(response.as_bytes()).await?;
        stream.shutdown().await?;
        // Closing with input unread would reset the connection, and lose the response.
        tokio::io::copy(&mut (&mut stream).take(1 << 20), &mut tokio::io::sink()).await
    };
    _ = timeout(STALL, send).await;
}

async fn read(stream: &mut TcpStream) -> Result<Request, Response> {
    let malformed = || refusal("400 Bad Request", "this is no HTTP/1 request");
    let (mut head, mut length) = (vec![0; MAX_HEAD], 0);
    while length < MAX_HEAD {
        let more = stream.read(&mut head[length..]).await.ok().filter(|count| *count > 0);
        length += more.ok_or_else(malformed)?;
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        if request.parse(&head[..length]).map_err(|_| malformed())?.is_complete() {
            let header = |name: &str| {
                let found = request.headers.iter().find(|own| own.name.eq_ignore_ascii_case(name));
                found.map(|own| String::from_utf8_lossy(own.value).into_owned()).unwrap_or_default()
            };
            let target = request.path.unwrap_or_default();
            return Ok(Request {
                method: request.method.unwrap_or_default().to_owned(),
                path: target.split('?').next().unwrap_or_default().to_owned(),
                host: header("Host"),
                authorization: header("Authorization"),
            });
        }
    }
    Err(refusal("431 Request Header Fields Too Large", "the request is too long"))
}

async fn answer(
    request: &Request,
    peer: SocketAddr,
    guard: &Arc<Guard>,
) -> Result<Response, Response> {
    let route = ROUTES.iter().find(|route| route.path == request.path);
    let route = route.ok_or_else(|| refusal("404 Not Found", "there is only /metrics"))?;
    if !matches!(request.method.as_str(), "GET" | "HEAD") {
        let refusal = refusal("405 Method Not Allowed", "use GET");
        return Err(Response { headers: "Allow: GET, HEAD\r\n", ..refusal });
    }
    let (caller, guard) = (identify(request, peer, guard).await?, guard.clone());
    let render =
        move || guard.permits(&caller, route.role, route.path).then(|| (route.body)(&guard));
    let body = blocking(render).await.flatten();
    let body = body.ok_or_else(|| refusal("403 Forbidden", "your role does not allow this"))?;
    Ok(Response { status: "200 OK", media_type: route.media_type, headers: "", body })
}

async fn identify(
    request: &Request,
    peer: SocketAddr,
    guard: &Arc<Guard>,
) -> Result<Caller, Response> {
    let via = format!("http {peer}");
    let proof = match (&guard.security, proof(&request.authorization)) {
        (None, _) if names_loopback(&request.host) => Ok(None),
        // Else a web page could get in, through a name of its own that leads to loopback.
        (None, _) => Err("without accounts, the host must be localhost or a loopback address"),
        (_, None) => Err("this needs a token, or a name and a password"),
        (_, Some(Proof::Password { .. })) if !peer.ip().to_canonical().is_loopback() => {
            Err("HTTP is not encrypted, so from another machine only a token is accepted")
        }
        (_, proof) => Ok(proof),
    };
    let unauthorized = |why| Response {
        headers: "WWW-Authenticate: Bearer\r\nWWW-Authenticate: Basic realm=\"Bumpless\", charset=\"UTF-8\"\r\n",
        ..refusal("401 Unauthorized", why)
    };
    let login = match proof {
        Ok(Some(proof)) => guard.log_in(proof, via.clone()).await,
        Ok(None) => None,
        Err(why) => {
            guard.refuse_stranger(via, format!("{}: {why}", request.path)).await;
            return Err(unauthorized(why));
        }
    };
    guard.caller(login.as_ref(), via).ok_or_else(|| unauthorized("the login has failed"))
}

fn proof(authorization: &str) -> Option<Proof> {
    let (scheme, secret) = authorization.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(Proof::Token(secret.trim().to_owned())),
        "basic" => {
            let pair = String::from_utf8(STANDARD.decode(secret.trim()).ok()?).ok()?;
            let (name, password) = pair.split_once(':')?;
            Some(Proof::Password { name: name.to_owned(), password: password.to_owned() })
        }
        _ => None,
    }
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
