//! The C compiler checks the header against the Rust declarations: every constant, and every
//! field's place and type.

use std::collections::BTreeSet;
use std::ffi::c_void;
use std::mem::offset_of;
use std::process::Command;

use bumpless_plugin::{HEADER, abi};

/// A Rust type as C spells it.
trait Spelled {
    fn in_c() -> String;
}

macro_rules! spell {
    ($($rust:ty = $c:expr),*) => {$(
        impl Spelled for $rust {
            fn in_c() -> String { $c.into() }
        }
    )*};
}

spell!(() = "void", c_void = "void", bool = "bool", u32 = "uint32_t", u64 = "uint64_t");
spell!(usize = "size_t", u8 = "byte", i8 = "byte", i32 = "int32_t", i64 = "int64_t");

/// An array decays when its type is tested. Its length shows in the size of its struct.
impl<const N: usize> Spelled for [u8; N] {
    fn in_c() -> String {
        "byte *".into()
    }
}

impl<T: Spelled> Spelled for *const T {
    fn in_c() -> String {
        format!("const {} *", T::in_c())
    }
}

impl<T: Spelled> Spelled for *mut T {
    fn in_c() -> String {
        format!("{} *", T::in_c())
    }
}

impl<T: Spelled> Spelled for Option<T> {
    fn in_c() -> String {
        T::in_c()
    }
}

macro_rules! spell_functions {
    ($(($($input:ident),*)),*) => {$(
        impl<R: Spelled, $($input: Spelled),*> Spelled for unsafe extern "C" fn($($input),*) -> R {
            fn in_c() -> String {
                format!("{} (*)({})", R::in_c(), [$($input::in_c()),*].join(", "))
            }
        }
    )*};
}

spell_functions!((A), (A, B), (A, B, C), (A, B, C, D, E));

fn type_of<S, F: Spelled>(_: fn(&S) -> &F) -> String {
    F::in_c()
}

macro_rules! structs {
    ($($rust:ident = $c:literal { $($field:ident),* })*) => {
        spell!($(abi::$rust = $c),*);

        fn struct_checks() -> Vec<(&'static str, String)> {
            let mut checks = Vec::new();
            $(
                // This stops compiling when a field is added.
                let _ = |abi::$rust { $($field: _),* }| ();
                checks.push(($c, format!("sizeof({}) == {}", $c, size_of::<abi::$rust>())));
                $(
                    let (field, offset) = (stringify!($field), offset_of!(abi::$rust, $field));
                    let in_c = type_of(|own: &abi::$rust| &own.$field);
                    checks.push(($c, format!("offsetof({}, {field}) == {offset}", $c)));
                    checks.push(($c, format!("_Generic((({} *)0)->{field}, {in_c}: 1)", $c)));
                )*
            )*
            checks
        }
    };
}

structs! {
    Plugin = "bumpless_plugin" { abi_version, name, version, extension }
    Variable = "bumpless_variable" { name, kind, type_name, count, offset, initial }
    EventInput = "bumpless_event_input" { name, with, emits, may_emit, execution_ns }
    EventOutput = "bumpless_event_output" { name, with, is_spontaneous }
    Interface = "bumpless_interface" {
        name, size, variables, variable_count, inputs, input_count, outputs, output_count
    }
    Call = "bumpless_call" { now_ns, emit, reason }
    Block = "bumpless_block" { interface, run }
    ServiceHost = "bumpless_service_host" { context, extension, emit, fail, heartbeat }
    Service = "bumpless_service" { interface, open, request, close }
    Setting = "bumpless_setting" { key, value }
    Point = "bumpless_point" { name, address, type_name, bits, is_output }
    DriverConfig = "bumpless_driver_config" {
        settings, setting_count, points, point_count, context, problem, describe
    }
    DriverHost = "bumpless_driver_host" { context, extension, output, set_input, set_good, report }
    Driver = "bumpless_driver" { name, create, start, outputs_changed, stop, destroy }
    Pin = "bumpless_pin" { type_name, size, count }
    LinkConfig = "bumpless_link_config" {
        role, parameters, sent, sent_count, received, received_count
    }
    LinkHost = "bumpless_link_host" { context, extension, event, received }
    Datagrams = "bumpless_datagrams" { offer }
    Layer = "bumpless_layer" { name, carries_values, open, send, close }
}

/// The word after `start` on each line that starts so, and the rest of that line.
fn declared(start: &str) -> impl Iterator<Item = (&'static str, &'static str)> {
    HEADER.lines().filter_map(move |line| line.strip_prefix(start)?.split_once(' '))
}

fn compile(compiler: &str, options: &[&str], source: &str) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("check.c");
    std::fs::write(&file, source).unwrap();
    let mut command = Command::new(compiler);
    let command = command.args(["-fsyntax-only", "-Wall", "-Wextra", "-Werror", "-pedantic"]);
    let output = command.args(options).arg(file).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn structs_agree() {
    let checks = struct_checks();
    let checked: BTreeSet<_> = checks.iter().map(|(name, _)| *name).collect();
    assert_eq!(checked, declared("typedef struct ").map(|(name, _)| name).collect());
    let asserts = checks.iter().map(|(_, check)| format!("_Static_assert({check}, \"\");\n"));
    // On some machines Rust cannot tell `char` from `uint8_t`, so neither does this.
    let header = HEADER.replace("const char *", "const byte *").replace("uint8_t", "byte");
    let source = format!("typedef char byte;\n{header}{}", asserts.collect::<String>());
    compile("cc", &["-std=c11"], &source);
}

#[test]
fn constants_agree() {
    macro_rules! listed {
        ($($name:ident),*; $($text:ident),*) => {
            BTreeSet::from([
                $((stringify!($name), format!("{}u", abi::$name)),)*
                $((stringify!($text), format!("{:?}", abi::$text)),)*
            ])
        };
    }
    let in_rust = listed!(
        INPUT, OUTPUT, STATE, RETAINED,
        ABI_VERSION, OK, FAILED, NO_PEER, BROKEN, ABOUT_DRIVER, ABOUT_SETTING, ABOUT_POINT,
        ROLE_PUBLISHER, ROLE_SUBSCRIBER, ROLE_CLIENT, ROLE_SERVER, LINK_OPENED,
        LINK_OPENED_REAL_TIME, LINK_OPENED_STREAM, LINK_CLOSED, LINK_SEND_FAILED,
        LINK_RECEIVE_FAILED, LINK_BROKEN; EXT_BLOCK, EXT_SERVICE, EXT_DRIVER, EXT_LAYER,
        EXT_DATAGRAMS
    );
    let constants = declared("#define BUMPLESS_").filter(|(name, _)| !name.contains('('));
    let in_c = constants.map(|(name, value)| (name, value.to_owned()));
    assert_eq!(in_rust, in_c.collect());
    assert!(HEADER.contains(&format!("*{}(void);", abi::ENTRY_SYMBOL.to_str().unwrap())));
}

#[test]
fn the_header_is_c99() {
    compile("cc", &["-std=c99"], HEADER);
}
