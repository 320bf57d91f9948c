//! Cargo builds the examples along with the tests.

#[test]
fn it_loads_and_offers_what_the_bundled_plugin_does() {
    let (folder, mut plugins) = (tempfile::tempdir().unwrap(), bumpless_field::Plugins::new());
    let built = std::env::current_exe().unwrap().with_file_name("../examples/libnet_plugin.so");
    std::os::unix::fs::symlink(built, folder.path().join("net.so")).unwrap();
    plugins.add_folder(folder.path());
    let load = |own: &bumpless_field::Plugins| {
        own.for_project(&Default::default(), &*bumpless_library::builtins())
    };
    let shared = load(&plugins).unwrap().status().remove(0);
    plugins.add_bundled(bumpless_net::ENTRY).unwrap();
    let bundled = plugins.status().remove(0);
    assert_eq!((shared.drivers, shared.layers), (bundled.drivers, bundled.layers));
    assert_eq!(&*load(&plugins).err().unwrap()[0].code, "E0603");
}
