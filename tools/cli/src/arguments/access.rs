//! The flags for reaching, securing and looking after a device.

use std::net::IpAddr;
use std::path::PathBuf;

use bumpless_access::IpNet;
use bumpless_access::security::{Role, parse_thumbprint};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Subcommand, ValueEnum};

#[derive(Args, Default)]
pub struct Serving {
    /// Serve the console and Prometheus metrics on host:port
    #[arg(long, value_name = "ADDR")]
    pub http: Option<String>,
    /// Let only these addresses or networks use the management protocol; needed beyond loopback
    #[arg(long, value_name = "IP[/BITS]", value_delimiter = ',', value_parser = network)]
    pub mgmt_allow: Vec<IpNet>,
    /// Keep the files that blocks write in this folder; with OPC UA or HTTP it is the store's `files`
    #[arg(long, value_name = "DIR")]
    pub files: Option<PathBuf>,
    /// How to write the log
    #[arg(long, value_name = "FORMAT", value_enum, default_value_t)]
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    #[default]
    Text,
    /// One object a line
    Json,
}

#[derive(Args)]
pub struct Login {
    /// The account; its password comes from BUMPLESS_PASSWORD, a prompt or standard input
    #[arg(long, value_name = "NAME")]
    pub user: Option<String>,
    /// Trust the device from now on if its certificate has this thumbprint
    #[arg(long, value_name = "HEX", value_parser = thumbprint)]
    pub thumbprint: Option<String>,
}

#[derive(Args)]
pub struct Administration<T: Subcommand> {
    #[command(subcommand)]
    pub action: T,
    /// The device's store; that of the service is /var/lib/bumpless
    #[arg(long, value_name = "DIR", default_value = ".bumpless", global = true)]
    pub state: PathBuf,
}

#[derive(Subcommand)]
pub enum User {
    /// Make an account; without --certificate or --token, it asks for a password
    Add {
        name: String,
        #[arg(long, value_parser = role(), ignore_case = true)]
        role: Role,
        #[command(flatten)]
        secret: Secret,
    },
    /// Change an account's role, or how it logs in
    #[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
    #[command(mut_arg("role", |own| own.group("change")))]
    #[command(mut_arg("password", |own| own.group("change")))]
    #[command(mut_arg("certificate", |own| own.group("change")))]
    #[command(mut_arg("token", |own| own.group("change")))]
    Set {
        name: String,
        #[arg(long, value_parser = role(), ignore_case = true)]
        role: Option<Role>,
        #[command(flatten)]
        secret: Secret,
    },
    /// Delete an account, and end its sessions
    Remove { name: String },
    /// Show the accounts
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(Args)]
#[group(multiple = false)]
pub struct Secret {
    /// Log in with a password, which comes from a prompt or standard input
    #[arg(long)]
    pub password: bool,
    /// Log in with this certificate: a file, or the thumbprint of a client that has connected
    #[arg(long, value_name = "FILE|HEX")]
    pub certificate: Option<String>,
    /// Log in over HTTP with a token, which is printed once; for viewers only
    #[arg(long)]
    pub token: bool,
}

#[derive(Subcommand)]
pub enum Trust {
    /// Show the device's certificate, those that it trusts, and those that it has rejected
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Let a client connect
    Add {
        /// A file, or the thumbprint of a client that has been rejected
        #[arg(value_name = "FILE|HEX")]
        certificate: String,
        /// Trust it to sign plugins instead
        #[arg(long)]
        signer: bool,
    },
    /// Take a certificate off every list, and end its connections
    Remove {
        #[arg(value_name = "HEX", value_parser = thumbprint)]
        thumbprint: String,
    },
    /// Write LIBRARY.sig, with which a plugin may be sent to a device
    Sign {
        library: PathBuf,
        /// The signer's RSA key, as PEM
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
    },
}

#[derive(Args)]
pub struct Doctor {
    /// How long to measure the latency
    #[arg(long = "for", value_name = "DURATION", value_parser = super::duration, default_value = "T#3s")]
    pub duration: bumpless_model::Nanos,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

fn role() -> impl TypedValueParser<Value = Role> {
    PossibleValuesParser::new(["viewer", "operator", "engineer"])
        .try_map(|name| serde_json::from_value(name.to_ascii_lowercase().into()))
}

fn thumbprint(text: &str) -> Result<String, &'static str> {
    parse_thumbprint(text).ok_or("a thumbprint has 40 hexadecimal digits")
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    let single = text.trim().parse::<IpAddr>().map(|own| own.to_canonical().into());
    single.or_else(|_| text.trim().parse()).map_err(|_| "write it as 192.0.2.7 or 192.0.2.0/24")
}
