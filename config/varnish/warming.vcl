# A new cache, while it fetches from the old ring in place of the origin. See docs/varnish.md.
vcl 4.1;

backend old_ring { .host = "127.0.0.1"; .port = "8081"; }

sub vcl_recv {
    # Anyone who reaches the cache may purge. Add your own check here.
    if (req.method == "PURGE") {
        # The old owner is purged first, or the next miss would bring its copy back.
        if (req.restarts == 0) { return (pass); }
        return (purge);
    }
}

sub vcl_deliver {
    if (req.method == "PURGE" && resp.status == 200) { return (restart); }
}
