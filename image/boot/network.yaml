# The network. A cable needs nothing here: it is set up by DHCP, and is preferred to Wi-Fi.
# To use an example, take the "#" and the space after it off each of its lines.

# wifi:
#   ssid: "your network"
#   password: "its password"
#   country: GB

# A fixed address. The same three lines can stand under "wifi".
# ethernet:
#   address: 192.168.1.50/24
#   router: 192.168.1.1
#   dns: [192.168.1.1]

# Time servers. By default those that DHCP names, or else Debian's pool.
# ntp: [192.168.1.1]
