package tiered

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"

	"github.com/redis/rueidis"
)

// resolveAddresses replaces each URL in o.InitAddress by its addresses, and moves
// its settings to o. Errors do not quote an address, which may hold a password.
func resolveAddresses(o *rueidis.ClientOption) error {
	given := o.InitAddress
	o.InitAddress = nil
	for i, addr := range given {
		var err error
		if strings.Contains(addr, "://") {
			err = mergeURL(o, addr, len(given) == 1)
		} else {
			o.InitAddress = append(o.InitAddress, addr)
			if _, port, _ := net.SplitHostPort(addr); port == "" && addr != "" && o.DialCtxFn == nil {
				err = errors.New("it is neither host:port nor a URL")
			}
		}
		if err != nil {
			return fmt.Errorf("tiered: Config.Redis.InitAddress[%d]: %w", i, err)
		}
	}
	return nil
}

func mergeURL(o *rueidis.ClientOption, text string, alone bool) error {
	// An unescaped / ? or # in a password would pass the rest off as another part.
	u, err := url.Parse(text)
	if err != nil || strings.Contains(u.EscapedPath()+u.RawQuery+u.EscapedFragment(), "@") {
		return errors.New("the URL is malformed; punctuation in a password must be percent-encoded")
	}
	if !slices.Contains([]string{"redis", "rediss", "valkey", "valkeys"}, u.Scheme) {
		return fmt.Errorf("the URL's scheme is %q, not redis or rediss", u.Scheme)
	}
	p, err := rueidis.ParseURL(spellOut(*u))
	if err != nil {
		return err
	}
	o.InitAddress = append(o.InitAddress, p.InitAddress...)
	o.AlwaysRESP2 = o.AlwaysRESP2 || p.AlwaysRESP2
	o.DisableCache = o.DisableCache || p.DisableCache
	err = errors.Join(
		merge("Username", &o.Username, p.Username),
		merge("Password", &o.Password, p.Password),
		merge("SelectDB", &o.SelectDB, p.SelectDB),
		merge("ClientName", &o.ClientName, p.ClientName),
		merge("Sentinel.MasterSet", &o.Sentinel.MasterSet, p.Sentinel.MasterSet),
		merge("Dialer.Timeout", &o.Dialer.Timeout, p.Dialer.Timeout),
		merge("ConnWriteTimeout", &o.ConnWriteTimeout, p.ConnWriteTimeout),
	)
	if p.TLSConfig != nil {
		o.TLSConfig = cmp.Or(o.TLSConfig, p.TLSConfig)
		if o.Sentinel.MasterSet != "" {
			o.Sentinel.TLSConfig = cmp.Or(o.Sentinel.TLSConfig, o.TLSConfig)
		}
		// A cluster behind one name has one certificate. Servers that are named one by
		// one are each checked against their own name.
		if !alone || len(p.InitAddress) > 1 || o.Sentinel.MasterSet != "" {
			p.TLSConfig.ServerName = ""
		}
	}
	return err
}

// spellOut writes a URL with every port, and with no empty path. Older versions of
// rueidis misread the short forms.
func spellOut(u url.URL) string {
	host := cmp.Or(u.Hostname(), "localhost")
	complete := func(addr string) string {
		given := url.URL{Host: addr}
		return net.JoinHostPort(cmp.Or(given.Hostname(), host), cmp.Or(given.Port(), "6379"))
	}
	query := u.Query()
	for i, addr := range query["addr"] {
		query["addr"][i] = complete(addr)
	}
	u.Host, u.RawQuery = complete(u.Host), query.Encode()
	if u.Path == "/" {
		u.Path = ""
	}
	return u.String()
}

// merge gives a field the URL's value, unless that is zero.
func merge[T comparable](name string, field *T, value T) error {
	var zero T
	if *field = cmp.Or(*field, value); value != zero && value != *field {
		return fmt.Errorf("the URL disagrees with Config.Redis.%s or an earlier URL", name)
	}
	return nil
}
