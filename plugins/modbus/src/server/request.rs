//! Answers one request (application protocol V1.1b3, clause 6).

use tokio_modbus::bytes::Bytes;
use tokio_modbus::{ExceptionCode, Request};

use super::memory::Memory;
use crate::address::Table;

pub const MAX_PDU: usize = 253;

/// The length of a request of a function that is served, once enough of it is there to tell.
pub fn length(pdu: &[u8]) -> Option<usize> {
    match pdu.first()? {
        1..=6 => Some(5),
        15 | 16 => Some(6 + usize::from(*pdu.get(5)?)),
        23 => Some(10 + usize::from(*pdu.get(9)?)),
        _ => None,
    }
}

pub fn refuse(pdu: &[u8], code: ExceptionCode, reply: &mut Vec<u8>) {
    reply.extend([pdu[0] | 0x80, code.into()]);
}

/// Appends the reply to a request that is not empty. `set` gets the inputs that it writes.
pub fn answer(memory: &mut Memory, pdu: &[u8], reply: &mut Vec<u8>, set: impl FnMut(usize, u64)) {
    let start = reply.len();
    if let Err(code) = decode(pdu).and_then(|request| carry_out(memory, &request, pdu, reply, set))
    {
        reply.truncate(start);
        refuse(pdu, code, reply);
    }
}

/// The library's decoder panics on quantities that disagree with the byte count, so those come first.
fn decode(pdu: &[u8]) -> Result<Request<'static>, ExceptionCode> {
    if !matches!(pdu[0], 1..=6 | 15 | 16 | 23) {
        return Err(ExceptionCode::IllegalFunction);
    }
    let quantity = |at: usize| usize::from(u16::from_be_bytes([pdu[at], pdu[at + 1]]));
    let within = |at, limit| (1..=limit).contains(&quantity(at));
    let is_sound = length(pdu) == Some(pdu.len())
        && match pdu[0] {
            1 | 2 => within(3, Table::Coils.limit(false)),
            3 | 4 => within(3, Table::HoldingRegisters.limit(false)),
            15 => {
                within(3, Table::Coils.limit(true))
                    && usize::from(pdu[5]) == quantity(3).div_ceil(8)
            }
            16 => {
                within(3, Table::HoldingRegisters.limit(true))
                    && usize::from(pdu[5]) == 2 * quantity(3)
            }
            23 => {
                within(3, Table::HoldingRegisters.limit(false))
                    && within(7, 121)
                    && usize::from(pdu[9]) == 2 * quantity(7)
            }
            _ => true,
        };
    let request = is_sound.then(|| Request::try_from(Bytes::copy_from_slice(pdu)).ok());
    request.flatten().ok_or(ExceptionCode::IllegalDataValue)
}

fn carry_out(
    memory: &mut Memory,
    request: &Request<'_>,
    pdu: &[u8],
    reply: &mut Vec<u8>,
    set: impl FnMut(usize, u64),
) -> Result<(), ExceptionCode> {
    use Table::*;
    let (table, start, cells): (_, _, Vec<u16>) = match *request {
        Request::ReadCoils(start, count) => {
            return read(memory, pdu[0], (Coils, start, count), reply);
        }
        Request::ReadDiscreteInputs(start, count) => {
            return read(memory, pdu[0], (DiscreteInputs, start, count), reply);
        }
        Request::ReadHoldingRegisters(start, count) => {
            return read(memory, pdu[0], (HoldingRegisters, start, count), reply);
        }
        Request::ReadInputRegisters(start, count) => {
            return read(memory, pdu[0], (InputRegisters, start, count), reply);
        }
        Request::ReadWriteMultipleRegisters(start, count, written, ref words) => {
            memory.read(HoldingRegisters, start, count.into())?;
            memory.write(HoldingRegisters, written, words, set)?;
            return read(memory, pdu[0], (HoldingRegisters, start, count), reply);
        }
        Request::WriteSingleCoil(start, bit) => (Coils, start, vec![bit.into()]),
        Request::WriteMultipleCoils(start, ref bits) => {
            (Coils, start, bits.iter().map(|bit| (*bit).into()).collect())
        }
        Request::WriteSingleRegister(start, word) => (HoldingRegisters, start, vec![word]),
        Request::WriteMultipleRegisters(start, ref words) => {
            (HoldingRegisters, start, words.to_vec())
        }
        _ => return Err(ExceptionCode::IllegalFunction),
    };
    memory.write(table, start, &cells, set).map(|()| reply.extend(&pdu[..5]))
}

fn read(
    memory: &Memory,
    function: u8,
    (table, start, count): (Table, u16, u16),
    reply: &mut Vec<u8>,
) -> Result<(), ExceptionCode> {
    let cells = memory.read(table, start, count.into())?;
    if table.holds_bits() {
        reply.extend([function, cells.len().div_ceil(8) as u8]);
        reply.extend(
            cells.chunks(8).map(|bits| bits.iter().rfold(0, |byte, bit| byte << 1 | *bit as u8)),
        );
    } else {
        reply.extend([function, 2 * cells.len() as u8]);
        reply.extend(cells.iter().flat_map(|cell| cell.to_be_bytes()));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use bumpless_plugin::driver::Point;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    /// Inputs at h1..2, h3 and c0..7, and an output at h5.
    fn ask(pdu: &[u8]) -> (Vec<u8>, Vec<(usize, u64)>) {
        let point = |(address, bits, is_output): (&str, _, _)| Point {
            name: address.into(),
            address: address.into(),
            type_name: String::new(),
            bits,
            is_output,
        };
        let points =
            [("h1", 32, false), ("h3", 16, false), ("c0", 8, false), ("h5", 16, true)].map(point);
        let mut memory = Memory::new(&points, Default::default(), &mut Vec::new());
        memory.load(false, |_| Some(0x0708));
        let (mut reply, mut set) = (Vec::new(), Vec::new());
        answer(&mut memory, pdu, &mut reply, |point, value| set.push((point, value)));
        (reply, set)
    }

    #[test]
    fn function_23_writes_before_it_reads() {
        let (reply, set) = ask(&[23, 0, 3, 0, 3, 0, 1, 0, 3, 6, 1, 2, 3, 4, 5, 6]);
        assert_eq!(
            (reply, set),
            (vec![23, 6, 5, 6, 0, 0, 7, 8], vec![(0, 0x0102_0304), (1, 0x0506)])
        );
    }

    #[test]
    fn a_refused_request_has_its_exception_and_no_effect() {
        for (pdu, code) in [
            (&[43, 14, 1, 0][..], 1),
            (&[3, 0, 0, 0, 1], 2),
            (&[3, 0, 5, 0, 2], 2),
            (&[6, 0, 1, 0, 9], 2),
            (&[6, 0, 5, 0, 9], 2),
            (&[16, 0, 3, 0, 2, 4, 0, 1, 0, 2], 2),
            (&[23, 0, 9, 0, 1, 0, 3, 0, 1, 2, 0, 1], 2),
            (&[3, 0, 1, 0, 0], 3),
            (&[3, 0, 1, 0, 126], 3),
            (&[3, 0, 1], 3),
            (&[5, 0, 0, 0x12, 0x34], 3),
            (&[15, 0, 0, 0, 64, 1, 0xFF], 3),
            (&[16, 0, 3, 0x80, 1, 2, 0, 1], 3),
        ] {
            assert_eq!(ask(pdu), (vec![pdu[0] | 0x80, code], vec![]), "{pdu:?}");
        }
    }

    proptest! {
        #![proptest_config(Config { cases: 5000, rng_seed: RngSeed::Fixed(502), ..Config::default() })]

        #[test]
        fn any_request_gets_a_reply_to_its_function(
            function in prop_oneof![1..=24u8, any::<u8>()],
            rest in prop::collection::vec(prop_oneof![4 => Just(0), 3 => 0..9u8, 1 => any::<u8>()], 0..14),
        ) {
            let (reply, set) = ask(&[&[function], &rest[..]].concat());
            prop_assert!(reply[0] == function || reply[0] == function | 0x80 && set.is_empty());
            prop_assert!(reply.len() <= MAX_PDU);
        }
    }
}
