//go:build go1.25

package tiered_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/winnowcache/winnow/internal/testing/redistest"
)

// selfSigned writes a key and a certificate for the loopback address to one file.
func selfSigned(t *testing.T) (path string, roots *x509.CertPool) {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	require.NoError(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	data := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	path, roots = filepath.Join(t.TempDir(), "redis.pem"), x509.NewCertPool()
	require.NoError(t, os.WriteFile(path, data, 0o600))
	require.True(t, roots.AppendCertsFromPEM(data))
	return path, roots
}

// The user has just the commands that the first release asked for, which lack STRLEN.
func TestTLSAndLeastPrivilegeThroughAHang(t *testing.T) {
	t.Parallel()
	path, roots := selfSigned(t)
	port := redistest.FreePort(t)
	s := redistest.Start(t, "--tls-port", port, "--tls-cert-file", path, "--tls-key-file", path, "--tls-auth-clients", "no")
	s.Do("ACL", "SETUSER", "cache", "on", ">secret", "~p:*", "+ping", "+client|tracking", "+cluster|slots", "+cluster|shards",
		"+asking", "+select", "+eval", "+evalsha", "+type", "+get", "+set", "+del", "+pttl", "+pexpire",
		"+hget", "+hset", "+hexists", "+hdel", "+hlen")
	c := open(t, s, impatient, func(c *config) {
		c.Redis.InitAddress = []string{net.JoinHostPort("127.0.0.1", port)}
		c.Redis.TLSConfig = &tls.Config{RootCAs: roots}
		c.Redis.Username, c.Redis.Password = "cache", "secret"
	})
	await(t, "a load to be stored", func() bool {
		load(t, c, "k", "v")
		return s.Text("TYPE", "p:k") == "string"
	})
	s.Pause()
	awaitFailFast(t, c, "other")
	s.Resume()
	requireRecovers(t, c, s, "k")

	t.Log("a rediss URL turns TLS on")
	url := "rediss://cache:secret@" + net.JoinHostPort("127.0.0.1", port)
	_, _, err := open(t, s, at(url)).Get(t.Context(), "k")
	require.ErrorAs(t, err, new(x509.UnknownAuthorityError))
	require.Equal(t, "after", get(t, open(t, s, at(url), func(c *config) { c.Redis.TLSConfig = &tls.Config{RootCAs: roots} }), "k"))
}
