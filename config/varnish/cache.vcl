# A cache in normal service. See docs/varnish.md.
vcl 4.1;

backend origin { .host = "127.0.0.1"; .port = "9000"; }

sub vcl_recv {
    # Anyone who reaches the cache may purge. Add your own check here.
    if (req.method == "PURGE") { return (purge); }
}
