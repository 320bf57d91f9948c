//! Which servers a device runs, and where they may listen.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpless_access::{Board, Guard, HttpServer, IpNet, OpcUaServer, Security, TcpServer};
use bumpless_model::Diagnostic;
use bumpless_model::project::DeviceSpec;
use bumpless_model::supervision::Supervision;
use socket2::{Domain, Socket, Type};

use crate::arguments::Serving;
use crate::board::BoardLayer;
use crate::exit::Failure;
use crate::host::Host;
use crate::logging;

/// Addresses that have been found acceptable, and who is let in there.
pub struct Addresses {
    management: Option<String>,
    opcua: Option<String>,
    rules: Rules,
    /// `None` under `--no-auth`, and if no server has logins.
    pub security: Option<Arc<Security>>,
    files: Option<PathBuf>,
    board: Arc<Board>,
}

#[derive(Clone)]
struct Rules {
    no_auth: bool,
    /// For the management protocol.
    allowed: Vec<IpNet>,
}

/// They serve until they are dropped.
pub struct Listeners {
    _management: Option<TcpServer>,
    pub guard: Arc<Guard>,
    pub opcua: Option<OpcUaServer>,
}

/// An address with its host, and whether it is on loopback. A port alone is.
pub fn resolve(address: &str) -> Result<(String, bool), Failure> {
    let port = address.strip_prefix(':').unwrap_or(address);
    let address =
        if port.parse::<u16>().is_ok() { format!("127.0.0.1:{port}") } else { address.to_owned() };
    let bad = |error| {
        Failure::usage(
            format!("{address:?} is no address: {error}"),
            "write host:port, such as 127.0.0.1:4840",
        )
    };
    let is_loopback =
        address.to_socket_addrs().map_err(bad)?.all(|own| own.ip().to_canonical().is_loopback());
    Ok((address, is_loopback))
}

impl Rules {
    fn permitted(&self, address: &str) -> Result<String, Failure> {
        let (address, is_loopback) = resolve(address)?;
        if self.no_auth && !is_loopback {
            let message = format!("--no-auth is accepted only on loopback, and {address} is not");
            return Err(Failure::usage(message, "listen on 127.0.0.1, or use accounts"));
        }
        Ok(address)
    }

    fn permitted_for_management(&self, address: &str) -> Result<String, Failure> {
        let address = self.permitted(address)?;
        if self.allowed.is_empty() && !resolve(&address)?.1 {
            return Err(Failure::usage(
                format!("the management protocol has no login, and {address} is beyond loopback"),
                "name the machines that may use it with --mgmt-allow, or use an SSH tunnel",
            ));
        }
        Ok(address)
    }

    fn serve_management(&self, address: &str, guard: Arc<Guard>) -> Result<TcpServer, Diagnostic> {
        let server = TcpServer::start(address, guard, &self.allowed)?;
        log::info!("management protocol on {}", server.local_addr());
        if !self.allowed.is_empty() {
            let allowed: Vec<_> = self.allowed.iter().map(IpNet::to_string).collect();
            log::warn!(
                "the management protocol has no login: {} may control the device",
                allowed.join(", ")
            );
        }
        Ok(server)
    }
}

/// A port that is taken should be found out before the machine starts to move.
fn free(address: String) -> Result<String, Failure> {
    // It does not listen, or a client that is waiting for the device would get in and be cut off.
    let bind = |own: SocketAddr| {
        let socket = Socket::new(Domain::for_address(own), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        socket.bind(&own.into())
    };
    let outcome = address.to_socket_addrs().map(|all| all.map(bind).reduce(Result::or));
    match outcome.and_then(Option::transpose) {
        Ok(_) => Ok(address),
        Err(error) => Err(Failure::usage(
            format!("cannot listen on {address}: {error}"),
            "choose another port, or end the program that has it",
        )),
    }
}

/// Opened before the machine starts to move, since the first start makes a certificate.
fn security<'a>(
    state: &Path,
    addresses: impl Iterator<Item = &'a str>,
) -> Result<Arc<Security>, Failure> {
    let security = Security::open(state)?;
    security.accounts.all()?;
    let hosts = addresses.filter_map(|own| Some(own.rsplit_once(':')?.0.trim_matches(['[', ']'])));
    let mut names: Vec<_> =
        hosts.filter(|own| !["0.0.0.0", "::"].contains(own)).map(str::to_owned).collect();
    names.dedup();
    security.trust.identity(&names)?;
    Ok(security)
}

/// One server for all devices of the process. Returns it with the console's URL.
pub fn serve_http(address: &str, devices: &[Listeners]) -> Result<(HttpServer, String), Failure> {
    let guards: Vec<_> = devices.iter().map(|own| own.guard.clone()).collect();
    let no_device = || Failure::usage("there is no device to show", "leave out --http");
    let ((first, others), (address, is_loopback)) =
        (guards.split_first().ok_or_else(no_device)?, resolve(address)?);
    let server = HttpServer::start(&address, first.clone(), others)?;
    let url = format!("{}://{}/", if is_loopback { "http" } else { "https" }, server.local_addr());
    Ok((server, url))
}

impl Addresses {
    pub fn of(
        spec: &DeviceSpec,
        no_auth: bool,
        serving: &Serving,
        state: &Path,
    ) -> Result<Self, Failure> {
        let rules = Rules { no_auth, allowed: serving.mgmt_allow.clone() };
        let management = spec
            .management
            .as_deref()
            .map(|own| rules.permitted_for_management(own).and_then(free));
        let check = |address: &Option<String>| {
            address.as_deref().map(|own| rules.permitted(own).and_then(free)).transpose()
        };
        let (management, opcua, http) =
            (management.transpose()?, check(&spec.opcua)?, check(&serving.http)?);
        let named = [&opcua, &http].into_iter().flatten().map(String::as_str);
        let has_logins = !no_auth && (opcua.is_some() || http.is_some());
        let security = has_logins.then(|| security(state, named)).transpose()?;
        security.iter().filter(|_| http.is_some()).try_for_each(|own| HttpServer::check(own))?;
        // An application that comes over the network must not choose where the device writes.
        let is_remote = opcua.is_some() || http.is_some() || !rules.allowed.is_empty();
        let files = serving.files.clone().or(is_remote.then(|| state.join("files")));
        let files = files.map(std::path::absolute).transpose();
        let files =
            files.map_err(|error| Failure::system("cannot find the folder for files", &error))?;
        Ok(Self { management, opcua, rules, security, files, board: Arc::default() })
    }

    pub fn is_empty(&self) -> bool {
        self.management.is_none() && self.opcua.is_none()
    }

    /// Holds the application's own blocks to the same rules. It comes before the device starts.
    pub fn govern(&self, host: &Host) {
        let rules = self.rules.clone();
        host.services.set_listener(move |address: &str, device| {
            let address = rules
                .permitted_for_management(address)
                .map_err(|mut failure| failure.diagnostics.remove(0))?;
            Ok(Box::new(rules.serve_management(&address, Guard::new(device, None))?)
                as Box<dyn Send>)
        });
        self.files.iter().for_each(|folder| host.services.confine_files(folder.clone()));
        self.security.iter().for_each(|own| _ = host.security.set(own.clone()));
        if self.opcua.is_some() {
            host.device.io().add_layer(Arc::new(BoardLayer(self.board.clone())));
        }
        host.device.listen(Box::new(logging::audit));
    }

    pub fn listen(&self, host: &Host) -> Result<Listeners, Failure> {
        let guard = Guard::new(host.device.clone(), self.security.clone());
        let management = self
            .management
            .as_ref()
            .map(|own| self.rules.serve_management(own, guard.clone()))
            .transpose()?;
        let opcua = self
            .opcua
            .as_ref()
            .map(|own| OpcUaServer::start(own, guard.clone(), self.board.clone()))
            .transpose()?;
        opcua.iter().for_each(|server| log::info!("OPC UA on opc.tcp://{}", server.local_addr()));
        if let Some(security) = &self.security {
            let thumbprint = security.trust.identity(&[])?.certificate.thumbprint();
            log::info!("the device's certificate has the thumbprint {thumbprint}");
            if security.accounts.all()?.is_empty() {
                log::warn!(
                    "nobody can log in until `bumpless user add` has made an account; on loopback, --no-auth needs none"
                );
            }
        }
        Ok(Listeners { _management: management, guard, opcua })
    }
}
