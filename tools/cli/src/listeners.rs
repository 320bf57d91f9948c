//! Which servers a device runs, and where they may listen.

use std::net::ToSocketAddrs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bumpless_access::{Board, Guard, HttpServer, IpNet, OpcUaServer, Security, TcpServer};
use bumpless_model::Diagnostic;
use bumpless_model::project::DeviceSpec;
use bumpless_model::supervision::Supervision;

use crate::arguments::Serving;
use crate::board::BoardLayer;
use crate::exit::Failure;
use crate::host::Host;
use crate::logging;

/// Addresses that have been found acceptable, and who is let in there.
pub struct Addresses {
    management: Option<String>,
    opcua: Option<String>,
    http: Option<String>,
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
    _http: Option<HttpServer>,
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
    match std::net::TcpListener::bind(&address) {
        Ok(_) => Ok(address),
        Err(error) => Err(Failure::usage(
            format!("cannot listen on {address}: {error}"),
            "choose another port, or end the program that has it",
        )),
    }
}

/// Opened before the machine starts to move, since the first start makes a certificate.
fn security(state: &Path, opcua: Option<&str>) -> Result<Arc<Security>, Failure> {
    let security = Security::open(state)?;
    security.accounts.all()?;
    if let Some((host, _)) = opcua.and_then(|own| own.rsplit_once(':')) {
        let host = host.trim_matches(['[', ']']);
        let names = Vec::from_iter((!["0.0.0.0", "::"].contains(&host)).then(|| host.to_owned()));
        security.trust.identity(&names)?;
    }
    Ok(security)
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
        let has_logins = !no_auth && (opcua.is_some() || http.is_some());
        let security = has_logins.then(|| security(state, opcua.as_deref())).transpose()?;
        // An application that comes over the network must not choose where the device writes.
        let is_remote = opcua.is_some() || !rules.allowed.is_empty();
        let files = serving.files.clone().or(is_remote.then(|| state.join("files")));
        let files = files.map(std::path::absolute).transpose();
        let files =
            files.map_err(|error| Failure::system("cannot find the folder for files", &error))?;
        Ok(Self { management, opcua, http, rules, security, files, board: Arc::default() })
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
        let http = self.http.as_ref().map(|own| HttpServer::start(own, guard)).transpose()?;
        http.iter()
            .for_each(|server| log::info!("metrics on http://{}/metrics", server.local_addr()));
        if let Some(security) = &self.security {
            if opcua.is_some() {
                let thumbprint = security.trust.identity(&[])?.certificate.thumbprint();
                log::info!("the device's certificate has the thumbprint {thumbprint}");
            }
            if security.accounts.all()?.is_empty() {
                log::warn!(
                    "nobody can log in until `bumpless user add` has made an account; on loopback, --no-auth needs none"
                );
            }
        }
        Ok(Listeners { _management: management, _http: http, opcua })
    }
}
