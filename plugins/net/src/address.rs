//! `host:port`, or `group:port@interface`.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

#[derive(Debug, PartialEq)]
pub struct Address {
    host: String,
    port: u16,
    /// The local address of the interface for multicast.
    pub interface: Option<Ipv4Addr>,
}

impl Address {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (place, interface) = text.split_once('@').map_or((text, None), |(p, i)| (p, Some(i)));
        let (host, port) = place.rsplit_once(':').ok_or("the address must be host:port")?;
        let host = host.trim().trim_start_matches('[').trim_end_matches(']');
        if host.is_empty() {
            return Err("the host is missing; 0.0.0.0 stands for every interface".into());
        }
        let port = port.trim().parse().ok().filter(|port| *port != 0);
        let interface = interface.map(|own| own.trim().parse()).transpose();
        Ok(Self {
            host: host.into(),
            port: port.ok_or("the port must be a number from 1 to 65535")?,
            interface: interface.or(Err("the interface after @ must be an IPv4 address"))?,
        })
    }

    /// The socket address, if it needs no lookup.
    pub fn literal(&self) -> Option<SocketAddr> {
        let is_local = self.host.eq_ignore_ascii_case("localhost");
        let ip: IpAddr =
            if is_local { Ipv4Addr::LOCALHOST.into() } else { self.host.parse().ok()? };
        Some((ip, self.port).into())
    }

    /// Prefers IPv4, which is all that FORTE speaks.
    pub async fn look_up(&self) -> io::Result<SocketAddr> {
        let found = tokio::net::lookup_host((self.host.as_str(), self.port)).await?;
        found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| io::Error::other("unknown host"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn literals_need_no_lookup() {
        let literal = |text| Address::parse(text).unwrap().literal().map(|at| at.to_string());
        assert_eq!(literal("LocalHost:61499").unwrap(), "127.0.0.1:61499");
        assert_eq!(literal(" 239.0.0.1 : 7 @ 127.0.0.1").unwrap(), "239.0.0.1:7");
        assert_eq!(literal("[::1]:7").unwrap(), "[::1]:7");
        assert_eq!(literal("press:7"), None);
    }

    #[test]
    fn mistakes_are_named() {
        let cases = [
            ("a", "host:port"),
            (":7", "host"),
            ("a:0", "port"),
            ("a:65536", "port"),
            ("a:7@lo", "@"),
        ];
        for (text, word) in cases {
            assert!(Address::parse(text).unwrap_err().contains(word), "{text}");
        }
    }
}
