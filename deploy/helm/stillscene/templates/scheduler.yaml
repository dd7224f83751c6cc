apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ .Release.Name }}-scheduler
  labels: {{- include "stillscene.labels" . | nindent 4 }}
spec:
  replicas: 1
  # Two at once would split the workers between them.
  strategy: {type: Recreate}
  {{- include "stillscene.pod" (list . "scheduler") | nindent 2 }}
          # The dashboard has no login. On loopback, the only way in is a port-forward, which Kubernetes authenticates.
          args:
            - dask
            - scheduler
            - --protocol={{ include "stillscene.protocol" . }}
            - --host=$(POD_IP)
            - --port=8786
            - --dashboard-address=127.0.0.1:8787
          ports:
            - {name: dask, containerPort: 8786}
          {{- include "stillscene.daskProbes" 8787 | trim | nindent 10 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-scheduler
  labels: {{- include "stillscene.labels" . | nindent 4 }}
spec:
  selector: {{- include "stillscene.selector" (list . "scheduler") | nindent 4 }}
  ports:
    - {name: dask, port: 8786}
