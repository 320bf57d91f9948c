//! The `ip` layer, against plain sockets.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};

use bumpless_model::DataType;
use bumpless_model::command::RunState;

use crate::rig::{PATIENCE, Rig, WORD, eventually};

/// A loopback address that no other test uses, so that its ports are free.
fn own_address() -> String {
    static COUNT: AtomicU32 = AtomicU32::new(1);
    let [.., high, low] = std::process::id().to_be_bytes();
    format!("127.{}.{low}.{}:21499", high | 1, COUNT.fetch_add(1, Ordering::Relaxed))
}

fn udp() -> (UdpSocket, String) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    (socket, address)
}

fn datagram(socket: &UdpSocket) -> Vec<u8> {
    let mut bytes = [0; 100];
    let length = socket.recv(&mut bytes).unwrap();
    bytes[..length].into()
}

fn read<const N: usize>(stream: &mut TcpStream) -> [u8; N] {
    let mut bytes = [0; N];
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.read_exact(&mut bytes).unwrap();
    bytes
}

#[test]
fn a_publisher_goes_through_fortes_statuses() {
    let (rig, (peer, address)) = (Rig::new(&[]), udp());
    let mut block = rig.comm("publish", "P", &address, &[WORD, DataType::BOOL], &[]);
    block.request().expect("CNF NO_SOCKET", "QO", 0);
    // On FORTE an INIT is over before the next event, so applications request without waiting.
    block
        .init(true)
        .set("SD_1", 0xABCD)
        .request()
        .set("SD_2", 1)
        .request()
        .expect("INITO OK", "QO", 1);
    assert_eq!([block.next(), block.next()], ["CNF OK", "CNF OK"]);
    assert_eq!(
        [datagram(&peer), datagram(&peer)],
        [[0x52, 0xAB, 0xCD, 0x40], [0x52, 0xAB, 0xCD, 0x41]]
    );
    assert_eq!(block.set_text("ID", "ignored").init(true).poll().unwrap(), "INITO OK");
    assert_eq!(block.request().next(), "CNF OK");
    block.set("QI", 0).request().expect("CNF INHIBITED", "QO", 0);
    block.init(false).expect("INITO TERMINATED", "QO", 0);
    block.init(true).request().expect("INITO INVALID_ID", "QO", 0);
    assert_eq!(block.next(), "CNF NO_SOCKET");
}

#[test]
fn bad_ids_are_refused() {
    let rig = Rig::new(&[]);
    let (nobody, long) = (own_address(), format!("loc[{}]", "x".repeat(2500)));
    let (bare, raw) = (format!("ip[{nobody}]"), format!("raw[].ip[{nobody}]"));
    for id in
        ["", "127.0.0.1", "fbdk[].none[]", "fbdk[].modbus[]", "loc[a]", &nobody, &long, &bare, &raw]
    {
        assert_eq!(
            rig.comm("client", "C", id, &[WORD], &[]).init(true).next(),
            "INITO INVALID_ID",
            "{id}"
        );
    }
}

#[test]
fn a_bad_datagram_changes_no_pin() {
    let (rig, (peer, _), address) = (Rig::new(&[]), udp(), own_address());
    let mut block = rig.open("subscribe", &address, &[], &[WORD, DataType::BOOL]);
    peer.send_to(&[0x52, 0, 7, 0x41], &address).unwrap();
    block.expect("IND OK", "RD_1", 7);
    for bad in [
        &[0x52, 0, 8, 0x42][..],
        &[0x52, 0, 8],
        &[0x52, 0, 8, 0x41, 0x41],
        &[0x47, 0, 8, 0x41],
        &[],
    ] {
        peer.send_to(bad, &address).unwrap();
        block.expect("IND DATA_TYPE_ERROR", "RD_1", 7);
    }
}

#[test]
fn listeners_keep_to_the_address_of_their_id() {
    let (rig, address) = (Rig::new(&[]), own_address());
    let _blocks = ["subscribe", "server"].map(|service| rig.open(service, &address, &[], &[]));
    // These would collide with a socket on every interface.
    let neighbour = own_address();
    assert!(UdpSocket::bind(&neighbour).is_ok() && TcpListener::bind(&neighbour).is_ok());
    assert!(UdpSocket::bind(&address).is_err() && TcpListener::bind(&address).is_err());
}

#[test]
fn a_multicast_group_reaches_all_its_members_and_no_others() {
    let (rig, (_reserved, address)) = (Rig::new(&[]), udp());
    let group =
        |last| format!("{}@127.0.0.1", address.replace("127.0.0.1", &format!("239.255.61.{last}")));
    let mut members = [1, 1, 2].map(|last| rig.open("subscribe", &group(last), &[], &[WORD]));
    for last in [1, 2] {
        assert_eq!(
            rig.open("publish", &group(last), &[WORD], &[]).set("SD_1", last).request().next(),
            "CNF OK"
        );
    }
    members
        .iter_mut()
        .zip([1, 1, 2])
        .for_each(|(member, value)| member.expect("IND OK", "RD_1", value));
}

#[test]
fn raw_carries_the_bytes_of_a_string() {
    let (rig, (peer, address), own) = (Rig::new(&[]), udp(), own_address());
    let mut publisher =
        rig.open("publish", &format!("raw[].ip[{address}]"), &[DataType::STRING], &[]);
    publisher.set_text("SD_1", "ping").request();
    assert_eq!(datagram(&peer), b"ping");
    let mut subscriber =
        rig.open("subscribe", &format!("raw[].ip[{own}]"), &[], &[DataType::STRING]);
    peer.send_to(b"pong", &own).unwrap();
    assert_eq!([subscriber.next(), subscriber.text("RD_1")], ["IND OK", "pong"]);
}

#[test]
fn a_client_confirms_replies_and_ends_with_its_peer() {
    let (rig, server) = (Rig::new(&[]), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = format!("localhost:{}", server.local_addr().unwrap().port());
    let mut block = rig.comm("client", "C", &address, &[], &[WORD]);
    assert_eq!(block.init(true).request().next(), "INITO OK");
    let (mut peer, _) = server.accept().unwrap();
    assert_eq!((read(&mut peer), block.poll()), ([0x05], None));
    peer.write_all(&[0x52, 0, 9]).unwrap();
    drop(peer);
    block.expect("CNF OK", "RD_1", 9);
    block.expect("INITO TERMINATED", "QO", 0);
    assert_eq!(block.request().next(), "CNF NO_SOCKET");
    assert_eq!(block.init(true).next(), "INITO OK");
}

#[test]
fn a_stream_loses_nothing_however_it_is_cut_and_however_slow_the_block() {
    let (rig, address) = (Rig::new(&[]), own_address());
    let mut block = rig.open("server", &address, &[], &[WORD]);
    let mut peer = TcpStream::connect(&address).unwrap();
    peer.set_nodelay(true).unwrap();
    let stream: Vec<u8> = (0..5000u16).flat_map(|n| [0x52, (n >> 8) as u8, n as u8]).collect();
    stream.chunks(7).for_each(|piece| peer.write_all(piece).unwrap());
    (0..5000).for_each(|value| block.expect("IND OK", "RD_1", value));
    assert_eq!(block.block.notices, 0);
}

#[test]
fn a_server_has_one_client_at_a_time_and_forgets_half_messages() {
    let (rig, address) = (Rig::new(&[]), own_address());
    let mut block = rig.open("server", &address, &[WORD], &[WORD]);
    block.request();
    eventually(|| block.poll().is_none() && block.block.notices == 1);
    for value in 1..20 {
        let mut peer = TcpStream::connect(&address).unwrap();
        peer.write_all(&[0x52, 0, value, 0x52, 0xFF]).unwrap();
        block.expect("IND OK", "RD_1", value.into());
        if value == 1 {
            assert_eq!(TcpStream::connect(&address).unwrap().read(&mut [0]).unwrap(), 0);
        }
        block.set("SD_1", value.into()).request();
        assert_eq!(read(&mut peer), [0x52, 0, value]);
    }
}

#[test]
fn kill_and_removal_free_the_port_and_stop_does_not() {
    let (rig, address) = (Rig::new(&[]), own_address());
    let mut first = rig.open("server", &address, &[], &[]);
    let mut second = rig.comm("server", "Second", &address, &[], &[]);
    first.enter(RunState::Stopped);
    assert_eq!(second.init(true).next(), "INITO INVALID_ID");
    first.enter(RunState::Killed);
    assert_eq!(second.init(true).next(), "INITO OK");
    second.remove();
    let _third = rig.open("server", &address, &[], &[]);
    rig.field.shutdown();
    assert!(TcpListener::bind(&address).is_ok());
}

#[test]
fn a_connection_outlasts_a_swap_that_changes_the_types() {
    let (rig, address) = (Rig::new(&[]), own_address());
    let mut earlier = rig.open("server", &address, &[WORD], &[WORD]);
    let mut peer = TcpStream::connect(&address).unwrap();
    peer.write_all(&[0x52, 0, 1]).unwrap();
    earlier.expect("IND OK", "RD_1", 1);
    let mut block = rig.comm("server", "server", "", &[DataType::BOOL], &[DataType::BOOL]);
    block.replace(earlier);
    block.set("SD_1", 1).request();
    assert_eq!(read(&mut peer), [0x41]);
    peer.write_all(&[0x41]).unwrap();
    block.expect("IND OK", "RD_1", 1);
}

#[test]
fn no_request_is_lost_to_a_swap_that_changes_only_what_is_sent() {
    let (rig, address) = (Rig::new(&[]), own_address());
    let mut block = rig.open("server", &address, &[WORD], &[WORD]);
    let mut peer = TcpStream::connect(&address).unwrap();
    peer.set_nodelay(true).unwrap();
    for value in (0..200).step_by(2) {
        let mut next = rig.comm("server", "server", "", &[DataType::BOOL], &[WORD]);
        peer.write_all(&[0x52, 0, value]).unwrap();
        next.replace(block);
        peer.write_all(&[0x52, 0, value + 1]).unwrap();
        block = next;
        block.expect("IND OK", "RD_1", value.into());
        block.expect("IND OK", "RD_1", u64::from(value) + 1);
    }
}
